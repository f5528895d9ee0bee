"""Reading a table of counts and exposure, for any estimator that names `time` and `exposure`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.bands import Bands, read_groups
from .._inputs.frames import check_aligned, require_columns
from .._inputs.options import check_choice, listing
from .._inputs.reserved import RESERVED, covariate_frame, is_episodes, read_rate
from .._inputs.suspicions import warn_of_totals
from .._inputs.target import read_weights
from .._numerics.arrays import Floats, first_true
from .._warnings import warn
from .cells import Cells, cell_amounts, cell_name, check_within_intervals, table_scheme
from .layout import Layout
from .scheme import Scheme
from .terms import role_columns
from .variables import Variable, storable


@dataclass(frozen=True)
class Table(Cells):
    """Cells with their time groups' `bands`, or if those have no bounds the groups as `unplaced`.

    Without bounds, `start` is the position of each cell's group. `names` labels those with data.
    """

    bands: Bands | None = None
    unplaced: Variable | None = None
    names: tuple[str, ...] = ()

    def scheme(self, cutpoints: Any, strategy: str, closed: str) -> Scheme:
        check_choice("closed", closed, ("right", "left"))
        if self.bands is not None:
            scheme = table_scheme(self.weighted(), self.bands, cutpoints, strategy, closed)
        elif cutpoints is None or np.array_equal(cutpoints, []):
            starts = np.unique(self.weighted().start)
            scheme = Scheme(starts[1:] if cutpoints is None else np.empty(0), closed)
        else:
            raise ValueError(
                "cutpoints regroups a table by time, so time= must name a column of intervals, "
                "starts or labels such as '1-4'."
            )
        return replace(scheme, names=self.names) if cutpoints is None else scheme

    def weighted(self) -> Any:
        """Also leave out the cells that hold nothing."""
        rows = super().weighted()
        holds = (rows.time > 0) | (rows.events > 0)
        return rows if holds.all() or not holds.any() else rows.take(holds)


def read_training_table(
    X: Any, frame: pd.DataFrame, y: Any, weight: Any, roles: dict[str, str]
) -> Table:
    """Read a table, and learn its time groups."""
    table = _read_counts(X, frame, y, weight, roles)
    keys, name = _keys(frame, roles), roles.get("time")
    if (k := first_true((table.events > 0) & (table.time == 0) & (table.weight > 0))) is not None:
        warn(
            f"The cell at {cell_name(table.frame, k, keys)} has events but no exposure. They "
            "count, but such cells are left out of the deviance. Check it."
        )
    warn_of_totals(table.frame, keys, table.events, table.time)
    if name is None:
        return table
    codes, groups, bands = read_groups(frame[name], f"Column {name!r}")
    used = np.unique(codes[table.weighted().row])
    if bands is None or bands.mixed:
        unplaced = Variable(name, storable([groups[k] for k in used]))
        table = replace(table, start=np.searchsorted(used, codes) * 1.0, unplaced=unplaced)
        labels = unplaced.labels
    else:
        table = replace(table, start=bands.starts[codes], bands=bands)
        labels = [bands.labels[k] for k in used]
    return replace(table, names=tuple(f"{name}[{label}]" for label in labels))


def read_new_table(X: Any, frame: pd.DataFrame, y: Any, weight: Any, layout: Layout) -> Table:
    """Read a table whose time groups each lie in one of a fitted model's intervals."""
    table = _read_counts(X, frame, y, weight, layout.roles, layout.from_table)
    return replace(table, start=cell_starts(frame, layout))


def _read_counts(
    X: Any, frame: pd.DataFrame, y: Any, weight: Any, roles: dict[str, str], from_table: bool = True
) -> Table:
    if is_episodes(frame):
        raise ValueError("X is episodes, so y must be the target that was split, not counts.")
    check_aligned(X=X, y=y, sample_weight=weight)
    events, n = cell_amounts(y, "The count y", frame, _keys(frame, roles)), len(frame)
    weight, time = read_weights(weight, n), time_at_risk(frame, roles, from_table)
    return Table(
        covariate_frame(frame), np.arange(n), events, weight, read_rate(frame), time, np.zeros(n)
    )


def _keys(frame: pd.DataFrame, roles: dict[str, str]) -> list[str]:
    """List the columns that tell cells apart, for messages."""
    first = role_columns(
        [roles[role] for role in ("time", "strata") if role in roles], frame.columns
    )
    taken = {*RESERVED, *role_columns(roles.values(), frame.columns)}
    return [n for n in first if n in frame.columns] + [n for n in frame.columns if n not in taken]


def time_at_risk(frame: pd.DataFrame, roles: dict[str, str], from_table: bool) -> Floats:
    name = roles.get("exposure")
    if name is not None and "_exposure" in frame.columns:
        raise ValueError("Name the exposure in ExposureOffset or in the estimator, not both.")
    if name is None and is_episodes(frame):
        return cell_amounts(frame["_stop"] - frame["_start"], "The episode's length", frame, [])
    name = name or ("_exposure" if from_table else "exposure")
    if name not in frame.columns:
        raise ValueError(
            "A table needs its time at risk: name that column with exposure=, or put "
            "ExposureOffset before the estimator. For follow-up, build y with make_target."
            if name == "_exposure"
            else f"X lacks the column {name!r}, which holds each cell's time at risk."
        )
    return cell_amounts(frame[name], f"The exposure {name!r}", frame, _keys(frame, roles))


def cell_starts(frame: pd.DataFrame, layout: Layout) -> Floats:
    """Return when new cells start, checking that each lies in one of the fitted intervals."""
    name, cuts = layout.roles.get("time"), layout.scheme.cuts
    if not layout.from_table and len(cuts):  # episodes, or tabulate_rates' table
        name = "_interval" if is_episodes(frame) else "interval"
    if name is None:
        return np.zeros(len(frame))
    if layout.unplaced is not None:
        return layout.unplaced.codes(frame) * 1.0
    require_columns(frame, [name])
    codes, groups, bands = read_groups(frame[name], f"Column {name!r}")
    if bands is None or bands.mixed:
        raise ValueError(
            f"The time groups {listing(groups)} do not all give their starts in one unit, as "
            "those of the training table did."
        )
    # By the ends as written, since a few labels alone cannot say if "1-5" includes 5.
    check_within_intervals(bands, bands.ends, cuts)
    return bands.starts[codes]
