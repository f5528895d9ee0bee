"""How a model of one hazard reads new rows, to predict for them or to score them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._core import Core, Ranked
from .._design.episodes import Episodes
from .._design.follow_up import read_follow_up, uncovered
from .._design.layout import Layout
from .._design.matrix import Design
from .._design.paths import from_origin, read_given, read_paths
from .._design.terms import role_columns
from .._inputs.alignment import check_per_row
from .._inputs.options import as_list
from .._inputs.reserved import is_episodes
from .._inputs.target import read_weights
from .._inputs.values import row_name
from .._numerics.arrays import Floats, Ints, first_true
from .._numerics.grid import NUDGE, locate
from .._warnings import warn

_PATH_OPTIONS = ("subject", "start", "given", "sample_weight")
# A table to predict for that is longer than this is a sample, and not a list of groups.
_MOST_WRITTEN_ROWS = 24


def refuse_option(model: Any, name: str) -> NoReturn:
    if name == "per_row":
        raise TypeError(
            "per_row is for predictions that are arrays, such as predict_survival. For limits, ask "
            "for a table of the rows that share each time."
        )
    raise TypeError(f"{type(model).__name__}'s predictions take no argument {name!r}.")


class OneHazard(Core):
    """The core of a model that keeps a `_layout` and a `_fingerprint`."""

    @abstractmethod
    def log_risk(self, x: Design, period: Ints) -> Floats:
        """Return a score that is higher for worse, for uncentred rows in given intervals."""

    @abstractmethod
    def effect_changes(self) -> Ints:
        """Return the intervals in which the rows' scores differ from those in the one before."""

    def curve_start(self, **options: Any) -> tuple[float, bool]:
        """Refuse unknown options; return where curves start, and whether before `given` too."""
        self.refuse_options(options)
        return self.layout.scheme.origin, False

    def refuse_options(self, options: Mapping[str, Any], known: tuple[str, ...] = ()) -> None:
        if unknown := [name for name in options if name not in known]:
            refuse_option(self.model, unknown[0])

    @property
    def layout(self) -> Layout:
        check_is_fitted(self.model)
        return self.model._layout

    @property
    def fingerprint(self) -> Mapping[str, float]:
        check_is_fitted(self.model)
        return self.model._fingerprint

    def sampling_columns(self) -> tuple[str | None, str | None]:
        return self.layout.roles.get("cluster"), self.layout.roles.get("design_strata")

    def kept_cuts(self) -> Any:
        return self.layout.scheme.pinned()

    def unfitted_copy(self) -> Any:
        copy = clone(self.model)
        return copy if self.time == "smooth" else copy.set_params(cutpoints=self.kept_cuts())

    def frame(self, X: Any) -> pd.DataFrame:
        """View new X with the training names. An array may lack the columns that only fits need."""
        roles, names = self.layout.roles, self.model._input_names
        needed = role_columns(as_list(roles.get("strata")), names)
        return self.model._frame(X, optional=set(role_columns(roles.values(), names)) - set(needed))

    def warn_of_dropped_keys(self, X: Any) -> None:
        """Warn if X crosses the model's columns with others, as if those had their own curves."""
        frame = self.frame(X)
        if not 1 < len(frame) <= _MOST_WRITTEN_ROWS or is_episodes(frame):
            return
        known = [name for name in frame if name in self.model._input_names]
        n_known = len(frame[known].drop_duplicates()) if known else 1
        for name in frame.columns.difference(known):
            n_values = frame[name].nunique()
            if n_values > 1 and len(frame[[*known, name]].drop_duplicates()) == n_known * n_values:
                warn(
                    f"The model was not fitted with {name!r}, so it gives all its values the same "
                    "curve. ExposureOffset drops the keys of its standard: to keep one, copy it to "
                    "a column of another name before fitting."
                )

    def held_out(self, X: Any, y: Any, sample_weight: Any) -> Any:
        """Read all the rows of data to score."""
        self.layout.require_starts()
        return read_follow_up(X, self.frame(X), y, sample_weight)

    def first_rows(self, X: Any) -> pd.DataFrame:
        """Return each row's covariates at the origin."""
        paths = from_origin(read_paths(self.frame(X)), self.layout.scheme.origin)
        return paths.frame if paths.scheme is None else paths.frame[paths.opens]

    def uncentred(self, frame: pd.DataFrame) -> Design:
        return self.layout.coding.design(frame, np.zeros_like(self.layout.centre))

    def predict(self, X: Any) -> Floats:
        x = self.uncentred(self.first_rows(X))
        return self.log_risk(x, np.zeros(len(x), dtype=np.intp))

    def paths(self, X: Any, **options: Any) -> tuple[Episodes, dict[str, Any]]:
        """Read the rows to predict for, less subjects of weight 0 and time before curves start.

        Also return the options that are the model's own.
        """
        check_per_row(X, **options)
        subject, start, given, weight = (options.pop(name, None) for name in _PATH_OPTIONS)
        origin: Any
        origin, needs_past = self.curve_start(**options)
        paths = read_paths(self.frame(X), subject, start)
        entry = paths.entry
        if entry is not None:  # those who enter at the origin are at risk for events at it
            entry = np.where(entry > self.layout.scheme.origin, entry, -np.inf)
        if given is not None:
            given = read_given(given, paths.n_rows)
            entry = given if entry is None else np.maximum(entry, given)
        paths = replace(paths, entry=entry)
        if weight is not None:
            paths = paths.of_subjects(read_weights(weight, paths.n_rows) > 0)
        if paths.entry is not None and not needs_past:
            origin = np.maximum(origin, paths.entry)[paths.row]
        paths = from_origin(paths, origin)
        if paths.rate is None:
            paths = replace(paths, rate=np.full(len(paths.row), self.layout.default_rate()))
        return paths, options

    def explain_unknown(self, values: Floats, X: Any, **options: Any) -> None:
        if not np.isnan(values).any():
            return
        paths = self.paths(X, **options)[0]
        assert paths.rate is not None
        unknown = np.isnan(values.reshape(len(values), -1).max(axis=1))
        if (k := first_true(np.isnan(paths.rate) & unknown[paths.row])) is not None:
            raise ValueError(f"{uncovered(row_name(paths.frame, k))} given= starts a curve later.")
        warn(
            "Some predictions are NaN: they need a stratum's baseline where the training data had "
            "nobody at risk. See baseline_table(); given= starts a curve later."
        )

    def ranked(self, X: Any, y: Any, sample_weight: Any) -> Iterator[Ranked]:
        layout = self.layout
        rows = read_follow_up(X, self.frame(X), y, sample_weight).weighted()
        entry, exit, left = rows.entry, rows.exit, layout.scheme.closed == "left"
        if left:  # where episodes meet, the later one is at risk
            continued = np.append(False, np.diff(rows.row) == 0)
            entry, exit = (
                entry * (1 - NUDGE * continued),
                exit * (1 - NUDGE * np.roll(continued, -1)),
            )
        stratum = np.zeros(len(rows), dtype=np.intp)
        if layout.strata is not None:
            stratum = layout.strata.relearned(rows.frame).codes(rows.frame)
        x, changes = self.uncentred(rows.frame), self.effect_changes()
        _, _, first, last = locate(entry, exit, layout.scheme.cuts[changes - 1], left)
        for k, period in enumerate([0, *changes]):
            at = np.flatnonzero((first <= k) & (k <= last))
            if len(at):
                event = rows.event[at] & (last[at] == k)
                risk = self.log_risk(x.take(at), np.full(len(at), period))
                yield Ranked(entry[at], exit[at], event, rows.weight[at], risk, stratum[at])
