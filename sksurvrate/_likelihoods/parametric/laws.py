"""The seven laws, in their accelerated life and proportional hazards forms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..._design.follow_up import FollowUp
from ..._design.layout import Layout, Predictors
from ..._design.matrix import Design
from ..._design.terms import Terms
from ..._inputs.frames import find_column
from ..._inputs.options import as_list, listing
from ..._inputs.values import row_name
from ..._numerics.arrays import Floats, Ints, bin_sums, first_true
from ..._numerics.fit import Fit
from ..._numerics.grid import TOLERANCE
from ..._numerics.sums import largest, total
from ..base import Structure
from . import gamma_tail
from .likelihood import Parametric, Solver
from .lives import Lives, predictors_of

# Real data give a generalized gamma a shape of a few units. By this size it is close to its limit,
# a law with a sharp end, which a climb approaches for ever.
_LARGEST_SHAPE = 50

Starts = list[tuple[Floats, Floats]]


@dataclass(frozen=True)
class Law(Parametric):
    """A named law. The columns in `time_features`, or all of them, move its intercept."""

    time_features: Any = None

    name: ClassVar[str]
    # The other laws that it includes.
    includes: ClassVar[tuple[str, ...]] = ()
    takes_log_of_time: ClassVar[bool] = True

    def predictors(self, layout: Layout, rows: FollowUp, terms: Terms) -> Predictors:
        at_risk, events, logs = total(rows, _log_event_times)
        if not at_risk:
            raise ValueError("y has events but no time at risk, so their rate would be infinite.")
        column = columns_of(self.time_features, "time_features", layout, terms)
        # The geometric mean of the event times is near the middle of a law of any shape.
        unit = np.exp(logs / events) if events else 1.0
        return Predictors(column, np.zeros_like(column), float(unit))

    def prepare(self, rows: FollowUp, layout: Layout) -> Lives:
        self._check_times(rows)
        return super().prepare(rows, layout)

    def _check_times(self, rows: FollowUp) -> None:
        if self.takes_log_of_time and (k := first_true(rows.event & (rows.exit == 0))) is not None:
            raise ValueError(
                f"y has an event at time 0 in {row_name(rows.frame, k)}, which the {self.name} "
                "law rules out. Give such events a small positive time, such as half the unit of "
                "recording, or use distribution='gompertz' or PiecewiseExpPH."
            )

    def log_risk(self, fit: Fit, layout: Layout, x: Design, period: Ints) -> Floats:
        linear = x.dot(bin_sums(layout.columns, fit.coef, x.width))
        return linear if self.proportional else -linear

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        used = {name for k in layout.columns for name, _ in layout.coding.columns[k]}
        return replace(
            super().structure(fit, layout),
            variables=frozenset(used),
            laws=(self.name,),
            special_cases=(frozenset([self.name, *self.includes]),),
        )


def columns_of(keys: Any, parameter: str, layout: Layout, terms: Terms) -> Ints:
    """Return the design's columns of the terms that are made of these columns of X; None is all."""
    names = set(terms.covariates)
    if keys is not None:
        names = {find_column(key, terms.names, parameter) for key in as_list(keys)}
    if others := names - set(terms.covariates):
        raise ValueError(f"{parameter} names {listing(sorted(others))}, which is not a covariate.")
    chosen = np.array([names.issuperset(term) for term in layout.coding.terms], dtype=bool)
    return np.flatnonzero(np.repeat(chosen, layout.coding.widths))


def _log_event_times(rows: FollowUp) -> tuple[Any, Any, Any]:
    """Count the rows with time at risk, and sum the events after time 0 and their log times."""
    ended = rows.event & (rows.exit > 0)
    weight = rows.weight[ended]
    return np.count_nonzero(rows.exit > rows.entry), weight.sum(), weight @ np.log(rows.exit[ended])


def _squared_log_times(data: Lives) -> tuple[float, float]:
    ended = (data.events * data.weight)[data.exit > 0]
    return ended @ np.log(data.exit[data.exit > 0]) ** 2, ended.sum()


def _last_exit(data: Lives) -> float:
    return data.exit.max(initial=0)


def _events_and_exposure(shape: float, data: Lives) -> tuple[Any, Any]:
    known = data.weight * (1 if data.log_rate is None else np.exp(data.log_rate))
    return data.weight @ data.events, known @ (data.exit**shape - data.entry**shape)


def _rough_scale(data: Lives) -> float:
    """Return a scale of log time that is not too small: the spread of the events', or of all."""
    spread = np.sqrt(np.divide(*total(data, _squared_log_times)))
    return float(max(spread, np.log(largest(data, _last_exit)) / 5)) or 1.0


def _log_rate(data: Lives, shape: float = 1) -> float:
    """Return the best intercept of a Weibull of this shape, without covariates."""
    return float(np.log(np.divide(*total(data, partial(_events_and_exposure, shape)))))


def _only(data: Lives, *parameters: float) -> Starts:
    return [(np.zeros(len(predictors_of(data).column)), np.array(parameters))]


class Accelerated(Law):
    """log T = intercept + x'b + scale W. A subclass gives the hazards of W."""

    @abstractmethod
    def standard_log_hazard(self, w: Any, log_scale: Any, *shape: Any) -> Any: ...

    @abstractmethod
    def standard_cumulative(self, w: Any, log_scale: Any, *shape: Any) -> Any: ...

    @property
    def names(self) -> tuple[str, ...]:
        return "intercept", "log_scale"

    @property
    def ratio_name(self) -> str:
        return "time_ratio"

    def log_hazard(self, time: Floats, *parameters: Any) -> Any:
        (intercept, *rest), log_time = parameters, np.log(time)
        w = (log_time - intercept) * np.exp(-rest[0])
        return self.standard_log_hazard(w, *rest) - rest[0] - log_time

    def cumulative(self, time: Floats, *parameters: Any) -> Any:
        intercept, *rest = parameters
        return self.standard_cumulative((np.log(time) - intercept) * np.exp(-rest[0]), *rest)

    def on_the_clock(self, unit: float, *parameters: Any) -> Sequence[Any]:
        return parameters[0] + np.log(unit), *parameters[1:]

    def starts(self, data: Lives, solve: Solver) -> Starts:
        scale = _rough_scale(data)
        return _only(data, -scale * _log_rate(data, 1 / scale), np.log(scale))


class Weibull(Accelerated):
    name, includes = "weibull", ("exponential",)

    def standard_log_hazard(self, w: Any, log_scale: Any, *shape: Any) -> Any:
        return w

    def standard_cumulative(self, w: Any, log_scale: Any, *shape: Any) -> Any:
        return np.exp(w)


class LogNormal(Accelerated):
    name = "lognormal"

    def standard_log_hazard(self, w: Any, log_scale: Any, *shape: Any) -> Any:
        return -(w * w + np.log(2 * np.pi)) / 2 - special.log_ndtr(-w)

    def standard_cumulative(self, w: Any, log_scale: Any, *shape: Any) -> Any:
        return -special.log_ndtr(-w)


class LogLogistic(Accelerated):
    name = "loglogistic"

    def standard_log_hazard(self, w: Any, log_scale: Any, *shape: Any) -> Any:
        return special.log_expit(w)

    def standard_cumulative(self, w: Any, log_scale: Any, *shape: Any) -> Any:
        return -special.log_expit(-w)


class Gamma(Accelerated):
    """Prentice's law with its shape Q equal to the scale."""

    name = "gamma"
    includes: ClassVar[tuple[str, ...]] = ("exponential",)

    def predictors(self, layout: Layout, rows: FollowUp, terms: Terms) -> Predictors:
        # The other laws soon report that they do not converge, but this tail grows ever slower.
        predictors = super().predictors(layout, rows, terms)
        if np.isclose(predictors.unit, rows.span()[1], rtol=TOLERANCE, atol=0):
            raise ValueError(
                "Every event is at the last time of follow-up, so the spread of the times cannot "
                "be estimated. Use distribution='exponential'."
            )
        return predictors

    def standard_log_hazard(self, w: Any, log_scale: Any, *shape: Any) -> Any:
        q = shape[0] if shape else np.exp(log_scale)
        return gamma_tail.log_hazard(w, q)

    def standard_cumulative(self, w: Any, log_scale: Any, *shape: Any) -> Any:
        return -gamma_tail.log_survival(w, shape[0] if shape else np.exp(log_scale))

    def starts(self, data: Lives, solve: Solver) -> Starts:
        coef, (intercept, log_scale) = solve(Weibull(), data)
        # The gamma with the Weibull's mean, and about its coefficient of variation.
        mean = intercept + special.gammaln(1 + np.exp(log_scale))
        return [(coef, np.array([mean, log_scale * (0.5 if log_scale > 0 else 1)]))]


class GeneralizedGamma(Gamma):
    name, includes = "generalized_gamma", ("exponential", "weibull", "gamma", "lognormal")

    @property
    def names(self) -> tuple[str, ...]:
        return "intercept", "log_scale", "shape"

    def runaway(self, *parameters: float) -> str:
        shape = parameters[-1]
        if abs(shape) <= _LARGEST_SHAPE:
            return ""
        limit, end = ("infinity", "latest") if shape > 0 else ("minus infinity", "earliest")
        return (
            f"The generalized gamma's shape runs to {limit}, where the law has a sharp {end} "
            "time, so more iterations will not help and the errors mean nothing. That is common "
            "with few events. Use distribution='weibull' or 'lognormal', or PiecewiseExpPH."
        )

    def starts(self, data: Lives, solve: Solver) -> Starts:
        fits = ((solve(law, data), shape) for law, shape in ((Weibull(), 1), (LogNormal(), 0)))
        return [(coef, np.append(parameters, shape)) for (coef, parameters), shape in fits]


class Exponential(Law):
    """log T = intercept + x'b + W: the Weibull with its scale held at 1."""

    name, takes_log_of_time = "exponential", False
    sign: ClassVar[int] = -1

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept",)

    @property
    def proportional(self) -> bool:
        return self.sign > 0

    @property
    def ratio_name(self) -> str:
        return "hazard_ratio" if self.proportional else "time_ratio"

    def log_hazard(self, time: Floats, *parameters: Any) -> Any:
        return self.sign * parameters[0] + np.zeros_like(time)

    def cumulative(self, time: Floats, *parameters: Any) -> Any:
        return np.exp(self.sign * parameters[0]) * time

    def on_the_clock(self, unit: float, *parameters: Any) -> Sequence[Any]:
        return [parameters[0] - self.sign * np.log(unit)]

    def starts(self, data: Lives, solve: Solver) -> Starts:
        return _only(data, self.sign * _log_rate(data))


class ExponentialHazards(Exponential):
    """h = exp(intercept + x'b)."""

    sign = 1


class WeibullHazards(Law):
    """H = exp(intercept + x'b) t^shape."""

    name, includes = "weibull", ("exponential",)

    @property
    def names(self) -> tuple[str, ...]:
        return "intercept", "log_shape"

    @property
    def proportional(self) -> bool:
        return True

    def log_hazard(self, time: Floats, *parameters: Any) -> Any:
        intercept, log_shape = parameters
        return intercept + log_shape + (np.exp(log_shape) - 1) * np.log(time)

    def cumulative(self, time: Floats, *parameters: Any) -> Any:
        intercept, log_shape = parameters
        return np.exp(intercept + np.exp(log_shape) * np.log(time))

    def on_the_clock(self, unit: float, *parameters: Any) -> Sequence[Any]:
        intercept, log_shape = parameters
        return intercept - np.exp(log_shape) * np.log(unit), log_shape

    def starts(self, data: Lives, solve: Solver) -> Starts:
        shape = 1 / _rough_scale(data)
        return _only(data, _log_rate(data, shape), np.log(shape))


class Gompertz(Law):
    """h = exp(intercept + slope t + x'b). With a negative slope, some never have the event."""

    name, includes, takes_log_of_time = "gompertz", ("exponential",), False

    @property
    def names(self) -> tuple[str, ...]:
        return "intercept", "slope"

    @property
    def proportional(self) -> bool:
        return True

    def log_hazard(self, time: Floats, *parameters: Any) -> Any:
        intercept, slope = parameters
        return intercept + slope * time

    def cumulative(self, time: Floats, *parameters: Any) -> Any:
        intercept, slope = parameters
        return np.exp(intercept) * (time * special.exprel(slope * time))

    def on_the_clock(self, unit: float, *parameters: Any) -> Sequence[Any]:
        intercept, slope = parameters
        return intercept - np.log(unit), slope / unit

    def starts(self, data: Lives, solve: Solver) -> Starts:
        return _only(data, _log_rate(data), 0)


# By distribution and form; the first form is the default.
LAWS: dict[str, dict[str, type[Law]]] = {
    "exponential": {"aft": Exponential, "ph": ExponentialHazards},
    "weibull": {"aft": Weibull, "ph": WeibullHazards},
    "lognormal": {"aft": LogNormal},
    "loglogistic": {"aft": LogLogistic},
    "gamma": {"aft": Gamma},
    "generalized_gamma": {"aft": GeneralizedGamma},
    "gompertz": {"ph": Gompertz},
}
