"""X, y and weights lined up as spells, by either route, before covariates are coded."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.alignment import check_per_row
from .._inputs.options import check_choice
from .._inputs.reserved import check_same_rows, covariate_frame, is_episodes, read_rate
from .._inputs.target import Target, read_target, read_weights
from .._inputs.values import id_codes, key_column, nest, row_name
from .._numerics.arrays import Bools, Floats, Ints, Rows, bin_sums, first_true, safe_log
from .._numerics.exposure import Exposure
from .._numerics.grid import TOLERANCE
from .._numerics.sandwich import SamplingDesign
from .coding import Coding
from .cuts import EventTimes
from .episodes import read_episodes
from .matrix import Design
from .scheme import Scheme, make_scheme
from .variables import Variable, count_strata


@dataclass(frozen=True)
class Rowset:
    """Spells' covariates, source rows, event counts, weights and known rate multipliers."""

    frame: pd.DataFrame
    row: Ints
    events: Floats
    weight: Floats
    rate: Floats | None

    def __len__(self) -> int:
        return len(self.row)

    def take(self, rows: Rows) -> Any:
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, frame=self.frame.iloc[rows], **arrays)

    def weighted(self) -> Any:
        """Leave out the rows of weight 0, which is the same as their not being there."""
        if not self.weight.any():
            raise ValueError("sample_weight is zero for every row. Give some a positive weight.")
        return self if self.weight.all() else self.take(self.weight > 0)

    def exposure(self, scheme: Scheme, stratum: Ints | None, n_strata: int) -> Exposure:
        raise NotImplementedError

    @cached_property
    def _latest(self) -> dict[str, tuple[Any, Any]]:
        return {}

    def _remembered(self, name: str, key: Any, compute: Callable[[], Any]) -> Any:
        if name not in self._latest or self._latest[name][0] != key:
            self._latest[name] = key, compute()
        return self._latest[name][1]

    def located(self, scheme: Scheme, strata: Variable | None) -> Exposure:
        """Return the time at risk by cell. Settling the cuts and fitting both ask for it."""

        def locate() -> Exposure:
            stratum = None if strata is None else strata.codes(self.frame)
            return self.exposure(scheme, stratum, count_strata(strata))

        return self._remembered(
            "exposure", (scheme.starts.tobytes(), scheme.closed, strata), locate
        )

    def coded(self, coding: Coding, centre: Floats) -> Design:
        """Return the design. A search for cuts asks for the same one many times."""
        compute = partial(coding.design, self.frame, centre)
        return self._remembered("design", (coding, centre.tobytes()), compute)

    def cell_totals(self, scheme: Scheme, strata: Variable | None) -> tuple[Floats, Floats]:
        """Return each cell's events, without weights, and its weighted exposure."""
        exposure = self.located(scheme, strata)
        return bin_sums(exposure.last, self.events, exposure.n_cells), exposure.totals(self.weight)

    def level_frame(self, names: Sequence[str], factors: Collection[str]) -> pd.DataFrame:
        return self.frame

    def centre(self, coding: Coding) -> Floats:
        return coding.centre(self.frame)

    @property
    def opens(self) -> Bools:
        """Which spells are the first of their row of y."""
        return np.diff(self.row, prepend=-1) != 0

    @property
    def total_weight(self) -> float:
        """The weight of the rows of y, each of which may be several spells."""
        return float(self.weight[self.opens].sum())

    def outcomes(self) -> dict[str, Floats]:
        """Return what no covariate should be a copy of, by name."""
        return {"the events in y": self.events}

    def log_rate(self) -> Floats | None:
        if self.rate is None:
            return None
        if (k := first_true(np.isnan(self.rate))) is not None:
            raise ValueError(uncovered(row_name(self.frame, k)))
        if (k := first_true((self.rate == 0) & (self.events > 0))) is not None:
            raise ValueError(
                f"'_rate' is 0 at the event of {row_name(self.frame, k)}, which makes that event "
                "impossible. Give the standard a positive rate there, or use wider bands."
            )
        return safe_log(self.rate)

    @property
    def constant_rate(self) -> float:
        """The multiplier if it is the same throughout, else NaN."""
        if self.rate is None:
            return 1.0
        return float(self.rate[0]) if (self.rate == self.rate[0]).all() else np.nan

    def sampling_design(
        self, cluster: str | None, strata: str | None, lonely: str = "error"
    ) -> SamplingDesign:
        """Read the clusters (by default the source rows), each within its design stratum."""
        unit, stratum, levels = self.row, np.zeros_like(self.row), list[Any]()
        if cluster is not None:
            unit = id_codes(key_column(self.frame, cluster), f"Column {cluster!r}")[0]
        if strata is not None:
            stratum, levels = id_codes(key_column(self.frame, strata), f"Column {strata!r}")
        unit, of_unit, _ = nest(stratum, unit)
        # As in Stata, a design stratum that lies outside a subpopulation adds no freedom.
        spare = np.bincount(of_unit)[bin_sums(stratum, self.weight) > 0] - 1
        df = np.inf if cluster is None and strata is None else int(spare.sum())
        return SamplingDesign(
            unit, of_unit, df, lonely_stratum(of_unit, levels, strata, lonely), lonely
        )


def require_events(any_event: bool) -> None:
    if not any_event:
        raise ValueError(
            "y has no event, so there is no hazard to estimate. Check how events are coded: True "
            "or 1 is an event."
        )


def lonely_stratum(stratum: Ints, levels: list[Any], name: str | None, lonely_cluster: str) -> str:
    """Explain a design stratum with one cluster; "" if there is none."""
    lonely = np.flatnonzero(np.bincount(stratum) == 1)
    if len(lonely) == 0 or (lonely_cluster != "error" and len(lonely) < len(stratum)):
        return ""
    if name is None:
        return "Errors from clusters need at least two of them; there is one."
    return (
        f"The design stratum {levels[lonely[0]]!r} of {name!r} has a single cluster, so its "
        "variance cannot be estimated. Merge it with a similar stratum, or set lonely_cluster= to "
        "'centre' or 'certainty'. For a subpopulation, keep all the rows and give the others "
        "weight 0."
    )


def uncovered(row: str) -> str:
    return (
        f"'_rate' is missing for {row}: no band of ExposureOffset's standard covers part of its "
        "time. Extend the standard, or keep to the times that it covers."
    )


@dataclass(frozen=True)
class FollowUp(Rowset):
    """Spells from `entry` to `exit`. `brought` is the scheme of the episodes, if X was split."""

    entry: Floats
    exit: Floats
    brought: Scheme | None

    @property
    def event(self) -> Bools:
        return self.events > 0

    def outcomes(self) -> dict[str, Floats]:
        return super().outcomes() | {"the duration in y": self.exit}

    def scheme(self, cutpoints: Any, strategy: str, closed: str) -> Scheme:
        """Return the scheme that was brought, or else the one that the parameters ask for.

        A splitter that was left to its default leaves the choice here, so both routes agree.
        """
        event_times = partial(EventTimes.of, self.entry, self.exit, self.event)
        if self.brought is None or isinstance(cutpoints, Scheme):
            return make_scheme(cutpoints, strategy, closed, event_times)
        check_choice("closed", closed, ("right", "left"))
        if cutpoints is not None:
            raise ValueError(
                "X was already split by IntervalSplitter, and the estimator has cutpoints of its "
                "own. Set cutpoints on one of them only."
            )
        if closed == "left" != self.brought.closed:
            raise ValueError(
                "The estimator has closed='left', but X was split with closed='right'. Set closed "
                "on IntervalSplitter."
            )
        if self.brought.source == "default":
            return make_scheme(None, "quantile", self.brought.closed, event_times)
        return self.brought

    def span(self) -> tuple[float, float, bool]:
        """Return when follow-up starts and ends, and whether an event ends it."""
        event = self.event
        counts = (self.exit > self.entry) | event
        entry, exit = self.entry, self.exit
        if counts.any() and not counts.all():
            entry, exit, event = entry[counts], exit[counts], event[counts]
        end = exit.max()
        return entry.min(), end, bool(event[exit >= end * (1 - TOLERANCE)].any())

    def exposure(self, scheme: Scheme, stratum: Ints | None, n_strata: int) -> Exposure:
        return scheme.exposure(self.entry, self.exit, self.event, stratum, n_strata)

    def exposure_totals(self, scheme: Scheme) -> Floats:
        return self.exposure(scheme, None, 1).totals(self.weight)

    def time_moments(self, start: float, stop: float) -> Floats:
        entry, exit = np.clip([self.entry, self.exit], start, stop)
        time = self.weight * (exit - entry)
        return np.array([time.sum(), time @ (entry + exit) / 2])

    def fingerprint(self) -> dict[str, float]:
        """Return sums that tell data sets apart, whatever their order, route or splitting."""
        counts, time = self.weight * self.events, self.weight * (self.exit - self.entry)
        return {
            "events": float(counts.sum()),
            "exposure": float(time.sum()),
            "event times": float(counts @ self.exit),
            "times at risk": float(time @ self.exit + time @ self.entry),
        }


def read_follow_up(X: Any, frame: pd.DataFrame, y: Any, sample_weight: Any) -> FollowUp:
    """Line up X, already viewed as `frame`, with a one-cause target and its weights."""
    target = read_target(y)
    target.require_one_cause()
    check_per_row(X, y=y, sample_weight=sample_weight)
    return line_up(frame, target, read_weights(sample_weight, len(target)))


def line_up(frame: pd.DataFrame, target: Target, weight: Floats) -> FollowUp:
    """Make spells of plain rows or episodes. Events of any cause count."""
    if not is_episodes(frame):
        check_same_rows(len(frame), target, split=False)
        if "_exposure" in frame.columns:
            raise ValueError(
                "X has '_exposure' but no episodes, so it is a table: fit MultiplicativeHazard to "
                "its counts. For follow-up in y, put IntervalSplitter before ExposureOffset."
            )
        rows, events = np.arange(len(frame)), target.event.astype(float)
        covariates, rate = covariate_frame(frame), read_rate(frame)
        return FollowUp(covariates, rows, events, weight, rate, target.entry, target.exit, None)
    episodes = read_episodes(frame)
    check_same_rows(episodes.n_rows, target, split=True)
    assert episodes.scheme is not None
    spills = episodes.scheme.spills_on_clocks(target.entry, target.exit, target.event)
    followed = episodes.during(target.entry, target.exit, spills)
    events = (np.roll(followed.opens, -1) & target.event[followed.row]).astype(float)
    return FollowUp(
        followed.frame,
        followed.row,
        events,
        weight[followed.row],
        followed.rate,
        followed.start,
        followed.stop,
        followed.scheme,
    )
