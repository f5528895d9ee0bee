"""The base of the one-cause models: from X and y to spells, and from X to paths."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._design.cells import Cells
from .._design.coding import Coding, Variable
from .._design.episodes import Episodes
from .._design.follow_up import FollowUp, Rowset, read_follow_up, require_events, uncovered
from .._design.layout import Layout, count_strata
from .._design.paths import from_origin, read_given, read_paths
from .._design.scheme import Scheme
from .._design.spells import Spells
from .._design.time_effects import TRENDS, expand_terms, read_time_effects
from .._inputs.alignment import check_per_row
from .._inputs.frames import find_column
from .._inputs.options import listing
from .._inputs.reserved import RESERVED
from .._inputs.suspicions import warn_of_stray_columns
from .._inputs.target import read_weights
from .._inputs.values import row_name
from .._numerics.arrays import Floats, Ints, Rows, bin_sums, first_true
from .._numerics.baselines import RateBaseline, StepBaseline
from .._numerics.curves import ScaledCurves
from .._numerics.exposure import Exposure
from .._numerics.grid import NUDGE, locate
from .._numerics.sandwich import SamplingDesign
from .._warnings import warn
from ._predictions import CurveModel, refuse_options


@dataclass(frozen=True)
class Sample:
    """Training data ready for a likelihood: the `rows` that have weight, and their `spells`."""

    layout: Layout
    spells: Spells
    rows: Any
    design: SamplingDesign | None = None


class HazardModel(CurveModel):
    """A model of one hazard on coded covariates.

    The class attributes are the values of the options that a subclass does not offer.
    """

    cutpoints: Any = None
    strategy: str = "quantile"
    closed: str = "right"
    categorical_features: Any = None
    reference: Any = None
    interactions: Any = None
    strata: Any = None
    time_effects: Any = None

    # The parameters that name columns of X, which are then not covariates.
    _roles: tuple[str, ...] = ()
    # Whether the hazard is a rate that is constant within each interval.
    _has_rates = True
    # CompetingRisks sets this on the stand-in for a cause without events: the id columns of the
    # model that it stands in for.
    _stands_in_with: list[Any] | None = None
    # proportionality_test sets this: time effects to add to those of the parameters.
    _added_forms: Mapping[tuple[str, ...], str] = MappingProxyType({})
    # A replica names its first interval as the full fit does, though its earliest entry differs.
    _warm_origin: float | None = None
    _layout: Layout

    def _column(self, role: str) -> str | None:
        key = getattr(self, role) if role in self._roles else None
        return None if key is None else find_column(key, self._input_names, role)

    def _role_columns(self) -> set[str]:
        borrowed = [
            find_column(key, self._input_names, "ids") for key in self._stands_in_with or ()
        ]
        return {name for name in (*map(self._column, self._roles), *borrowed) if name is not None}

    def _covariates(self) -> list[str]:
        taken = {*RESERVED, *self._role_columns()}
        return [name for name in self._input_names if name not in taken]

    def _sampling_columns(self) -> tuple[str | None, str | None]:
        return self._column("cluster"), self._column("design_strata")

    def _replica(self) -> Any:
        """Return an unfitted copy for resampled data, with the cuts that were placed here."""
        replica = clone(self)
        replica._warm_origin = self._layout.scheme.origin
        return replica.set_params(cutpoints=self._kept_cuts())

    def _kept_cuts(self) -> Any:
        scheme = self._layout.scheme
        return replace(scheme, cuts=self.cutpoints_, origin=0.0, end=np.inf, source="given")

    def _new_frame(self, X: Any) -> pd.DataFrame:
        self._fitted("_layout")
        return self._frame(X, optional=self._role_columns() - {self._column("strata")})

    def _learn_strata(self, frame: pd.DataFrame) -> Variable | None:
        name = self._column("strata")
        return None if name is None else Variable.factor(frame[name], name)

    def _locate(
        self, rows: FollowUp, scheme: Scheme, strata: Variable | None
    ) -> tuple[Scheme, Exposure]:
        """Fit the scheme to the follow-up, and place the spells in its cells."""
        return self._bridge_gaps(rows, scheme.within(*rows.span()), strata)

    def _bridge_gaps(
        self, rows: FollowUp | Cells, scheme: Scheme, strata: Variable | None
    ) -> tuple[Scheme, Exposure]:
        stratum = None if strata is None else strata.codes(rows.frame)
        exposure = rows.exposure(scheme, stratum, count_strata(strata))
        events = bin_sums(exposure.last, rows.events, exposure.n_cells)
        joined = scheme.settled(events, exposure.totals(rows.weight))
        if joined is not scheme:
            exposure = rows.exposure(joined, stratum, count_strata(strata))
        return joined, exposure

    def _learn_coding(self, frame: pd.DataFrame, strata: Variable | None) -> Coding:
        return Coding.learn(
            frame,
            self._covariates(),
            names=self._input_names,
            categorical_features=self.categorical_features,
            reference=self.reference,
            interactions=self._coded_interactions(),
            strata=strata,
        )

    def _coded_interactions(self) -> Any:
        return self.interactions

    def _time_forms(self, coding: Coding) -> dict[tuple[str, ...], str]:
        return read_time_effects(self.time_effects, coding, self._input_names)

    def _baseline_is_free(self) -> bool:
        return True

    def _lay_out(self, rows: Rowset, scheme: Scheme, strata: Variable | None) -> Layout:
        coding = self._learn_coding(rows.frame, strata)
        if isinstance(rows, FollowUp):
            scheme = self._timed(scheme, coding, rows)
        return self._layout_of(
            coding, coding.centre(rows.frame), scheme, strata, rows.constant_rate
        )

    def _has_trend(self, coding: Coding) -> bool:
        forms = {*self._added_forms.values(), *self._time_forms(coding).values()}
        return not TRENDS.isdisjoint({*forms, getattr(self, "baseline", "free")})

    def _timed(self, scheme: Scheme, coding: Coding, rows: Any) -> Scheme:
        return scheme.with_last_time(rows) if self._has_trend(coding) else scheme

    def _layout_of(
        self, coding: Coding, centre: Floats, scheme: Scheme, strata: Variable | None, rate: float
    ) -> Layout:
        forms = {**self._added_forms, **self._time_forms(coding)}
        effects, names = expand_terms(
            coding, forms, scheme, self._period_labels(scheme.coarsened())
        )
        if forms and not self._baseline_is_free():
            # Only a free baseline can absorb a centre whose effect changes with time.
            centre = centre * np.repeat([term not in forms for term in coding.terms], coding.widths)
        return Layout(coding, centre, scheme, strata, effects, names, rate)

    def _period_labels(self, scheme: Scheme) -> list[str]:
        if self._warm_origin is None:
            return scheme.labels
        return replace(scheme, origin=self._warm_origin).labels

    def _sample(self, everyone: FollowUp) -> Sample:
        """Learn the layout from follow-up, and lay it out."""
        rows = everyone.weighted()
        require_events(rows.events.any() or self._stands_in_with is not None)
        self._fingerprint = rows.fingerprint()
        warn_of_stray_columns(rows.frame, self._covariates(), rows.outcomes())
        return self._lay_out_sample(
            rows, everyone.scheme(self.cutpoints, self.strategy, self.closed)
        )

    def _lay_out_sample(self, rows: FollowUp, scheme: Scheme) -> Sample:
        strata = self._learn_strata(rows.frame)
        scheme, exposure = self._locate(rows, scheme, strata)
        layout = self._lay_out(rows, scheme, strata)
        return Sample(layout, layout.spells(rows, exposure), rows)

    def _adopt(self, layout: Layout) -> None:
        self._layout = layout
        self.cutpoints_ = layout.scheme.cuts
        self.origin_ = layout.scheme.origin
        self.times_ = layout.scheme.finite_stops

    def _held_out(self, X: Any, y: Any, sample_weight: Any) -> tuple[FollowUp, float]:
        """Read data to score: the spells, and the total weight of the rows of y."""
        rows = read_follow_up(X, self._new_frame(X), y, sample_weight).weighted()
        return rows, total_weight(rows)

    def _spells(self, rows: FollowUp) -> Spells:
        """Lay out new follow-up. The first interval's rate reaches back before the origin."""
        layout = self._layout
        return layout.spells(rows, layout.from_zero().exposure(rows))

    def _scorable(self, spells: Spells, log_baseline: Floats) -> bool:
        """Warn of held-out data where the baseline is zero or unknown; False if unknown."""
        totals, name = spells.totals, self._cell_name
        used = totals.exposure + totals.events > 0
        unknown = np.flatnonzero(np.isnan(log_baseline) & used).tolist()
        impossible = np.flatnonzero(np.isneginf(log_baseline) & (totals.events > 0)).tolist()
        if len(unknown):
            warn(
                f"The score is NaN: the training data had nobody at risk in "
                f"{listing(map(name, unknown))}. Use fewer cuts or strata."
            )
        elif len(impossible):
            warn(
                f"The score is -inf: there are events in {listing(map(name, impossible))}, where "
                "the training data had none and the rate is 0. Use fewer cuts, or smoothing."
            )
        return len(unknown) == 0

    def _ranked(self, X: Any, y: Any, sample_weight: Any) -> Iterator[tuple[Floats, ...]]:
        """For each stretch of constant effects, yield those at risk as `count_pairs` takes them."""
        layout, rows = self._fitted("_layout"), self._held_out(X, y, sample_weight)[0]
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
        x, changes = layout.coding.design(rows.frame, layout.centre)[0], self._effect_changes()
        _, _, first, last = locate(entry, exit, layout.scheme.cuts[changes - 1], left)
        for k, period in enumerate([0, *changes]):
            at = np.flatnonzero((first <= k) & (k <= last))
            if len(at):
                event, risk = (
                    rows.event[at] & (last[at] == k),
                    self._log_risk(x[at], np.full(len(at), period)),
                )
                yield entry[at], exit[at], event, rows.weight[at], risk, stratum[at]

    def _effect_changes(self) -> Ints:
        return np.arange(1, len(self._layout.scheme))

    def _log_risk(self, x: Floats, period: Ints) -> Floats:
        raise NotImplementedError

    def _cell_name(self, cell: int) -> str:
        return self._layout.cell_name(cell, self._period_labels(self._layout.scheme))

    def _paths(
        self,
        X: Any,
        subject: Any = None,
        start: Any = None,
        given: Any = None,
        sample_weight: Any = None,
        *,
        need_rate: bool = True,
        need_past: bool = False,
        **options: Any,
    ) -> Episodes:
        """Read the rows to predict for, less subjects of weight 0 and time before curves start."""
        refuse_options(self, options)
        check_per_row(X, subject=subject, start=start, given=given, sample_weight=sample_weight)
        paths = read_paths(self._new_frame(X), subject, start)
        if paths.entry is not None:  # those who enter at the origin are at risk for events at it
            paths = replace(paths, entry=np.where(paths.entry > self.origin_, paths.entry, -np.inf))
        if given is not None:
            given = read_given(given, paths.n_rows)
            paths = replace(
                paths, entry=given if paths.entry is None else np.maximum(paths.entry, given)
            )
        if sample_weight is not None:
            paths = paths.of_subjects(read_weights(sample_weight, paths.n_rows) > 0)
        origin: Any = self._curve_origin
        if paths.entry is not None and not need_past:
            origin = np.maximum(origin, paths.entry)[paths.row]
        paths = from_origin(paths, origin)
        if need_rate and paths.rate is None:
            return replace(paths, rate=np.full(len(paths.row), self._layout.default_rate()))
        return paths

    def _first_design(self, X: Any) -> tuple[Floats, Ints]:
        """Return each row's uncentred design in the first interval, and that interval."""
        paths = self._paths(X, need_rate=False)
        frame = paths.frame if paths.scheme is None else paths.frame[paths.opens]
        x = self._layout.coding.design(frame, np.zeros_like(self._layout.centre))[0]
        return x, np.zeros(len(x), dtype=np.intp)

    def _assemble(
        self,
        baseline: RateBaseline | StepBaseline,
        paths: Episodes,
        piece: Rows,
        start: Floats,
        risk: Floats,
        stratum: Ints,
    ) -> ScaledCurves:
        """Make curves from parts of paths: each part's episode, start, risk and stratum."""
        curves = ScaledCurves.from_pieces(
            baseline,
            paths.row[piece],
            start,
            risk,
            stratum,
            origin=self._curve_origin,
            closed_left=self._cuts_go_later,
        )
        return curves if paths.entry is None else curves.given(paths.entry)

    @property
    def _curve_origin(self) -> float:
        return self._layout.scheme.origin

    @property
    def _cuts_go_later(self) -> bool:
        return self._layout.scheme.closed == "left"

    def _check_known(self, values: Floats, X: Any, **options: Any) -> None:
        if not np.isnan(values).any():
            return
        options.pop("frailty", None)
        paths = self._paths(X, **options)
        assert paths.rate is not None
        lacking = np.isnan(paths.rate)
        if paths.n_rows == len(values):
            lacking &= np.isnan(values.reshape(len(values), -1).sum(axis=1))[paths.row]
        if (k := first_true(lacking)) is not None:
            raise ValueError(f"{uncovered(row_name(paths.frame, k))} given= starts a curve later.")
        warn(
            "Some predictions are NaN: they need a stratum's baseline where the training data had "
            "nobody at risk. See baseline_table(); given= starts a curve later."
        )


def total_weight(rows: Rowset) -> float:
    """Sum the weights of the rows of y, each of which may be several spells."""
    return float(rows.weight[np.diff(rows.row, prepend=-1) != 0].sum())
