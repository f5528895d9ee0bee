"""The part of MultiplicativeHazard that reads tables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._design.cells import Cells, cell_amounts, cell_name, check_within_intervals, table_scheme
from .._design.coding import Variable, storable
from .._design.follow_up import FollowUp
from .._design.scheme import Scheme
from .._inputs.bands import Bands, read_groups
from .._inputs.frames import check_aligned, require_columns
from .._inputs.options import check_choice, is_integer, listing
from .._inputs.reserved import covariate_frame, is_episodes, read_rate
from .._inputs.suspicions import warn_of_totals
from .._inputs.target import is_survival_target, read_target, read_weights
from .._numerics.arrays import Floats, first_true
from .._warnings import warn
from ._base import total_weight
from ._reports import Regression


@dataclass(frozen=True)
class Table(Cells):
    """Cells with their time groups: `groups` in order, and their `bands` if they have bounds.

    Without bounds, `start` is the position of each cell's group.
    """

    groups: list[Any]
    bands: Bands | None

    def scheme(self, cutpoints: Any, strategy: str, closed: str) -> Scheme:
        check_choice("closed", closed, ("right", "left"))
        if self.bands is not None:
            return table_scheme(self.weighted(), self.bands, cutpoints, strategy, closed)
        if cutpoints is not None and not np.array_equal(cutpoints, []):
            raise ValueError(
                "cutpoints regroups a table by time, so time= must name a column of intervals, "
                "starts or labels such as '1-4'."
            )
        return Scheme(
            np.unique(self.weighted().start)[1:] if cutpoints is None else np.empty(0), closed
        )

    def weighted(self) -> Any:
        """Also leave out the cells that hold nothing."""
        rows = super().weighted()
        holds = (rows.time > 0) | (rows.events > 0)
        return rows if holds.all() or not holds.any() else rows.take(holds)


class TableModel(Regression):
    """A regression that takes a table of counts as well as follow-up."""

    time: Any
    exposure: Any
    _roles = ("time", "exposure", *Regression._roles)
    # The time groups, if their labels give no starts.
    _unplaced: Variable | None = None

    def _training_rows(self, X: Any, frame: pd.DataFrame, y: Any, sample_weight: Any) -> Any:
        self._unplaced, self._group_labels = None, list[str]()
        self._from_table = y is not None and not is_survival_target(y)
        if not self._from_table:
            if self.time is not None or self.exposure is not None:
                read_target(y)
                raise ValueError(
                    "time and exposure name columns of a table whose y is counts, but this y is "
                    "follow-up. Leave them out, or pass the table's counts."
                )
            return super()._training_rows(X, frame, y, sample_weight)
        table = self._read_table(X, frame, y, sample_weight)
        if (
            k := first_true((table.events > 0) & (table.time == 0) & (table.weight > 0))
        ) is not None:
            warn(
                f"The cell at {cell_name(table.frame, k, self._keys(frame))} has events but no "
                "exposure. They count, but such cells are left out of the deviance. Check it."
            )
        warn_of_totals(table.frame, self._keys(frame), table.events, table.time)
        starts = np.unique(table.weighted().start)
        if table.bands is not None:
            self._group_labels = [
                table.bands.labels[k] for k in np.searchsorted(table.bands.starts, starts)
            ]
        elif self.time is not None:
            used = starts.astype(np.intp)
            self._unplaced = Variable(
                str(self._column("time")), storable([table.groups[k] for k in used])
            )
            self._group_labels = self._unplaced.labels
            table = replace(table, start=np.searchsorted(used, table.start).astype(float))
        return table

    def _read_table(self, X: Any, frame: pd.DataFrame, y: Any, sample_weight: Any) -> Table:
        if is_episodes(frame):
            raise ValueError("X is episodes, so y must be the target that was split, not counts.")
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        events = cell_amounts(y, "The count y", frame, self._keys(frame))
        weight, time = read_weights(sample_weight, len(frame)), self._time_at_risk(frame)
        start, groups, bands = self._time_groups(frame)
        rows, rate = np.arange(len(frame)), read_rate(frame)
        return Table(covariate_frame(frame), rows, events, weight, rate, time, start, groups, bands)

    def _keys(self, frame: pd.DataFrame) -> list[str]:
        names = [self._column("time"), self._column("strata"), *self._covariates()]
        return [name for name in names if name is not None and name in frame.columns]

    def _time_at_risk(self, frame: pd.DataFrame) -> Floats:
        name = self._column("exposure")
        if name is not None and "_exposure" in frame.columns:
            raise ValueError("Name the exposure in ExposureOffset or in the estimator, not both.")
        if name is None and is_episodes(frame):
            return cell_amounts(frame["_stop"] - frame["_start"], "The episode's length", frame, [])
        name = name or ("_exposure" if self._from_table else "exposure")
        if name not in frame.columns:
            raise ValueError(
                "A table needs its time at risk: name that column with exposure=, or put "
                "ExposureOffset before the estimator. For follow-up, build y with make_target."
                if name == "_exposure"
                else f"X lacks the column {name!r}, which holds each cell's time at risk."
            )
        return cell_amounts(frame[name], f"The exposure {name!r}", frame, self._keys(frame))

    def _time_groups(self, frame: pd.DataFrame) -> tuple[Floats, list[Any], Bands | None]:
        """Return each cell's start, the groups, and their bounds."""
        name = self._column("time")
        if not self._from_table and len(self.cutpoints_):  # episodes, or tabulate_rates' table
            name = "_interval" if is_episodes(frame) else "interval"
        if name is None:
            return np.zeros(len(frame)), [], None
        if self._unplaced is not None:
            return self._unplaced.codes(frame).astype(float), [], None
        require_columns(frame, [name])
        codes, groups, bands = read_groups(frame[name], f"Column {name!r}")
        if bands is None or bands.mixed:
            return codes.astype(float), groups, None
        return bands.starts[codes], groups, bands

    def _check_groups(self, groups: list[Any], bands: Bands | None) -> None:
        """Check that new cells each lie in one of the fitted intervals."""
        if bands is None and groups:
            raise ValueError(
                f"The time groups {listing(groups)} do not all give their starts in one unit, as "
                "those of the training table did."
            )
        if bands is not None:
            # By the ends as written, since a few labels alone cannot say if "1-5" includes 5.
            check_within_intervals(bands, bands.ends, self._layout.scheme.cuts)

    def _locate(self, rows: Any, scheme: Scheme, strata: Variable | None) -> Any:
        if isinstance(rows, FollowUp):
            return super()._locate(rows, scheme, strata)
        return self._bridge_gaps(rows, scheme, strata)

    def _held_out(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, float]:
        if y is None or is_survival_target(y):
            self._require_starts()
            return super()._held_out(X, y, sample_weight)
        table = self._read_table(X, self._new_frame(X), y, sample_weight)
        self._check_groups(table.groups, table.bands)
        return table.weighted(), total_weight(table)

    def _require_starts(self) -> None:
        if self._unplaced is not None:
            raise ValueError(
                f"The labels of {self._unplaced.name!r} ({listing(self._unplaced.labels, 4)}) do "
                "not give the groups' starts in one unit, and curves, trends and smoothing need "
                "them. Map the labels to numbers; predict_rate and predict_events work as they are."
            )

    def _kept_cuts(self) -> Any:
        if self._from_table:
            return self.cutpoints_ if is_integer(self.cutpoints) else self.cutpoints
        return super()._kept_cuts()

    def _period_labels(self, scheme: Scheme) -> list[str]:
        if self.cutpoints is not None or len(self._group_labels) != len(scheme):
            return super()._period_labels(scheme)
        return [f"{self._column('time')}[{label}]" for label in self._group_labels]
