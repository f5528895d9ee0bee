"""Product-limit estimates as curves: for any rows, conditions and paths through the groups."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Floats, Ints, Rows, chunks, expand_ranges, safe_log
from .baselines import StepBaseline
from .covariance import Covariance
from .curve_errors import errors_of
from .curves import Curves
from .grid import snap
from .product_limit import ProductLimit
from .scaled_curves import ScaledCurves


@dataclass(frozen=True)
class SurveyErrors:
    """Design-based errors, with the reason wherever there are none.

    Attributes
    ----------
    pointwise : (K, 1 + C)
        The variances of each group's survival and incidence from the origin; NaN if unknown.
    joint : (K C, K C) or None
        The covariance of the hazards.
    why_no_joint : str
    """

    pointwise: Floats
    joint: Floats | None
    why_no_joint: str


@dataclass(frozen=True)
class ProductLimitCurves(Curves):
    """Subjects' courses through the K risk sets of all the groups.

    Attributes
    ----------
    sets : ProductLimit
        Every group's risk sets, one group after another.
    courses : ScaledCurves
        Who is in which group when. Its baseline is from `log_steps`.
    first_time : float
        When follow-up starts.
    survey : SurveyErrors, optional
    net : int, optional
        The only cause that counts, with the others taken as censoring.
    """

    sets: ProductLimit
    courses: ScaledCurves
    first_time: float
    survey: SurveyErrors | None = None
    net: int | None = None

    @property
    def origin(self) -> Floats:
        return np.maximum(self.courses.origin, self.first_time)

    @property
    def end(self) -> Floats:
        return self.courses.end

    @property
    def knots(self) -> Floats:
        return self.courses.knots

    @property
    def changes(self) -> Floats:
        return self.courses.changes

    @property
    def piecewise(self) -> bool:
        return True

    @property
    def stepped(self) -> bool:
        return True

    def take(self, rows: Rows) -> ProductLimitCurves:
        return replace(self, courses=self.courses.take(rows))

    @property
    def _steps(self) -> StepBaseline:
        assert isinstance(self.courses.baseline, StepBaseline)
        return self.courses.baseline

    def cumulative(self, times: Floats) -> Floats:
        total = self.courses.cumulative(times)
        return np.where(np.isnan(total), np.inf, total)

    def hazard(self, times: Floats) -> Floats:
        """Return the share of those at risk who have the event at each time."""
        jump = self.courses.hazard(times)
        return np.where(np.isnan(jump), 1.0, -np.expm1(-jump))

    def mean(self, horizon: float) -> Floats:
        out = np.empty(len(self))
        for subjects, _, curve in self._distinct():
            out[subjects] = curve.mean(horizon)
        return out

    def incidence(self, times: Floats) -> Floats:
        """Return (n, 1 + C, T) survival and incidence, at (T,) times or (n, T) of each's own."""
        times = snap(times, self.knots)[0]
        out = np.empty((len(self), times.shape[-1], 1 + self.sets.events.shape[1]))
        for subjects, _, curve in self._distinct():
            passed = curve.passed(times[subjects] if times.ndim > 1 else times)
            out[subjects, :, 0] = curve.survival[passed]
            out[subjects, :, 1:] = curve.incidence[passed]
        return out.transpose(0, 2, 1)

    @cached_property
    def covariance(self) -> Covariance:
        """That of the hazards, by risk set and then cause."""
        if self.survey is None:
            blocks = self.sets.covariance_blocks()
        elif self.survey.joint is None:
            raise ValueError(self.survey.why_no_joint)
        else:
            blocks = self.survey.joint[None]
        return Covariance.of_model(np.empty((0, 0)), np.empty((self.sets.events.size, 0)), blocks)

    def cumulative_gradient(self, times: Floats) -> Floats:
        times = np.broadcast_to(snap(times, self.knots)[0], (len(self), times.shape[1]))
        out = np.zeros((*times.shape, *self.sets.events.shape))
        for subjects, cells, curve in self._distinct():
            slopes = (curve.time <= times[subjects, :, None]) * curve.log_slope
            place = np.ix_(subjects, np.arange(times.shape[1]), cells, self._counted)
            out[place] = slopes[..., None]
        return out.reshape(*times.shape, -1)

    def mean_risk(self, times: Floats, share: Floats, cause: int | None) -> tuple[Floats, Floats]:
        """Return the subjects' (T,) mean risk of a cause or of any, and its gradient."""
        return self._mean_loss(lambda wait: 1.0 * (wait >= 0), times, share, cause)

    def mean_time_lost(
        self, times: Floats, share: Floats, cause: int | None
    ) -> tuple[Floats, Floats]:
        """Return the integral of `mean_risk` up to each time, and its gradient."""
        return self._mean_loss(lambda wait: np.maximum(wait, 0), times, share, cause)

    def _mean_loss(
        self, loss: Callable[[Floats], Floats], times: Floats, share: Floats, cause: int | None
    ) -> tuple[Floats, Floats]:
        times = snap(times, self.knots)[0]
        mean, slopes = np.zeros(len(times)), np.zeros((len(times), *self.sets.events.shape))
        for subjects, cells, curve in self._distinct():
            value, slope = curve.expected_loss(loss(times[:, None] - curve.time), cause)
            part = share[subjects].sum()
            mean += part * value
            slopes[:, cells[:, None], self._counted] += part * slope
        return mean, slopes.reshape(len(times), -1)

    def errors(self, times: Floats, share: Floats | None, by_cause: bool) -> Floats:
        """Return (n, T, 1) errors of survival or (n, T, C) of incidence, or those of the mean."""
        times = snap(times, self.knots)[0]
        states = slice(1, None) if by_cause else slice(1)
        causes = [None, *range(len(self._counted))][states]
        if share is not None and not self._independent():
            return self._delta_errors(times, share, causes)[None]
        se = np.zeros((len(self) if share is None else 1, len(times), len(causes)))
        for subjects, cells, curve in self._distinct():
            variances = self._variances(cells, curve)
            if variances is None:
                of_curve = self.take(subjects[:1])._delta_errors(times, np.ones(1), causes)
            else:
                of_curve = np.sqrt(variances[curve.passed(times), states])
            if share is None:
                se[subjects] = of_curve
            else:
                se[0] = np.hypot(se[0], share[subjects].sum() * of_curve)
        return se

    def _variances(self, cells: Ints, curve: ProductLimit) -> Floats | None:
        """Return a curve's variances if running sums give them."""
        if self.survey is None or len(cells) == 0:
            return curve.variances()
        group = self._steps.keys // len(self.knots)
        whole = np.array_equal(cells, np.flatnonzero(group == group[cells[0]]))
        if not whole or self.net is not None:
            return None
        return np.pad(self.survey.pointwise[cells], ((1, 0), (0, 0)))

    def _independent(self) -> bool:
        """Whether the different curves among these have uncorrelated errors."""
        seen = np.zeros(len(self.sets.time), dtype=bool)
        for k, (_, cells, _) in enumerate(self._distinct()):
            if seen[cells].any() or (k and self.survey is not None):
                return False
            seen[cells] = True
        return True

    def _delta_errors(self, times: Floats, share: Floats, causes: list[int | None]) -> Floats:
        se = np.empty((len(times), len(causes)))
        for span in chunks(len(times), self.covariance.width):
            for k, cause in enumerate(causes):
                se[span, k] = errors_of(self, self.mean_risk(times[span], share, cause)[1])
        return se

    @property
    def _counted(self) -> Ints:
        return np.arange(self.sets.events.shape[1]) if self.net is None else np.array([self.net])

    def _distinct(self) -> Iterator[tuple[Ints, Ints, ProductLimit]]:
        """Yield the subjects who share each curve, its risk sets' positions, and the curve."""
        if len(self) == 0:
            return
        courses, sets = self.courses, self.sets
        start = np.maximum(courses.start, courses.begin[:, None])
        stop = np.append(start[:, 1:], np.full((len(self), 1), np.inf), axis=1)
        low, high = (self._steps.passed(courses.stratum, end) for end in (start, stop))
        runs = np.hstack([low, high])
        order = np.lexsort(runs.T)
        for subjects in np.split(order, 1 + np.flatnonzero(np.diff(runs[order], axis=0).any(1))):
            cells = expand_ranges(low[subjects[0]], high[subjects[0]] - low[subjects[0]])[1]
            events = sets.events[cells[:, None], self._counted]
            yield subjects, cells, ProductLimit(sets.time[cells], sets.at_risk[cells], events)


def log_steps(sets: ProductLimit, group: Ints, ends: Floats, net: int | None) -> StepBaseline:
    """Return the jumps of -log survival. An infinite one is NaN, which running sums can skip."""
    knots, position = np.unique(sets.time, return_inverse=True)
    hazard = sets.hazard if net is None else np.minimum(sets.hazards[:, net], 1)
    jumps = np.where(hazard < 1, -safe_log(1 - hazard), np.nan)
    return StepBaseline(knots, group * len(knots) + position, jumps, ends)
