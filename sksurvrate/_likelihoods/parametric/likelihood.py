"""The likelihood of any law that is given by its hazard and cumulative hazard."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._design.episodes import Episodes
from ..._design.follow_up import FollowUp
from ..._design.layout import Layout, Predictors
from ..._design.matrix import Design
from ..._design.terms import Terms
from ..._numerics.arrays import Bools, Floats, Ints, Rows
from ..._numerics.covariance import Covariance
from ..._numerics.curves import Curves
from ..._numerics.fit import Fit
from ..._numerics.jets import Jet
from ..._numerics.newton import (
    Evaluation,
    Stopping,
    invert,
)
from ..._numerics.penalty import Penalty
from ..._numerics.sandwich import Scores, SparseScores
from ..._numerics.sums import total
from ..base import Likelihood, Parameters, Time
from ..cell_scores import is_wide
from .curves import LawCurves, linear_predictors, predictor_design
from .lives import Lives, predictors_of
from .search import Search, is_peak

_N_DEFAULT_TIMES = 20

# Fits a simpler law, and returns its coefficients and parameters.
Solver = Callable[["Parametric", Lives], tuple[Floats, Floats]]


class Parametric(Likelihood):
    """A law with a few parameters, of which covariates move the first or as `predictors` says.

    A row with weight w, at risk from s to t with d events, adds w (d log h(t) - H(t) + H(s)).
    A subclass writes log h and H in numpy. They are then called with `Jet`s, which gives their
    derivatives, and serve for the fit, the errors and the curves. The `rows` of `predictors` and
    the `data` of `starts` and `trouble` may be partitions, so read them through `_numerics.sums`.
    """

    time: ClassVar[Time] = "smooth"
    takes_partitions: ClassVar[bool] = True

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order in which the formulas take them."""

    @abstractmethod
    def log_hazard(self, time: Floats, *parameters: Any) -> Any: ...

    @abstractmethod
    def cumulative(self, time: Floats, *parameters: Any) -> Any: ...

    @property
    def proportional(self) -> bool:
        """Whether the first parameter adds to the log hazard, so that a known rate can too."""
        return False

    def starts(self, data: Lives, solve: Solver) -> list[tuple[Floats, Floats]]:
        """List coefficients and parameters to climb from. The best maximum is kept."""
        return [(np.zeros(len(predictors_of(data).column)), np.zeros(len(self.names)))]

    def predictors(self, layout: Layout, rows: FollowUp, terms: Terms) -> Predictors:
        return Predictors(np.arange(len(layout.names)), np.zeros(len(layout.names), dtype=np.intp))

    def runaway(self, *parameters: float) -> str:
        """Explain parameters that are only on their way to infinity; "" if these are not.

        A climb ends there. This is for a likelihood that rises too slowly for the solver to tell.
        """
        return ""

    def on_the_clock(self, unit: float, *parameters: Any) -> Sequence[Any]:
        """Restate parameters for times in y's own unit, where ours is `unit` of those."""
        return parameters

    def lay_out(self, layout: Layout, rows: Any, terms: Terms, smoothed: bool) -> Layout:
        predictors = self.predictors(layout, rows, terms)
        used = {tuple(name for name, _ in layout.coding.columns[k]) for k in predictors.column}
        for term, width in zip(layout.coding.terms, layout.coding.widths, strict=True):
            if len(term) > 1 and width and term not in used:
                raise ValueError(
                    f"The interaction {':'.join(term)!r} would act on nothing. Put all its columns "
                    "in time_features, or all in cure, or leave it out."
                )
        prefixes = [name.removesuffix("intercept") for name in self.names]
        pairs = zip(predictors.column, predictors.owner, strict=True)
        names = tuple((prefixes[k] if k else "") + layout.names[column] for column, k in pairs)
        scheme = layout.scheme.within(*rows.span())
        return replace(layout, scheme=scheme, names=names, predictors=predictors)

    def prepare(self, rows: FollowUp, layout: Layout) -> Lives:
        assert layout.predictors is not None
        log_rate, unit = self.known_rate(layout.log_rate(rows)), layout.predictors.unit
        x, times = rows.coded(layout.coding, layout.centre), (rows.entry / unit, rows.exit / unit)
        return Lives(x, layout.predictors, *times, rows.events, rows.weight, log_rate)

    def known_rate(self, log_rate: Floats | None) -> Floats | None:
        if log_rate is None or not log_rate.any():
            return None
        if not self.proportional:
            raise ValueError(
                "A known rate multiplies a hazard, so it needs form='ph' without cure. Or leave "
                "per= and standard= out of ExposureOffset."
            )
        return log_rate

    def _terms(self, data: Lives, point: Floats, wrap: Any) -> Iterator[tuple[Rows, Floats, Any]]:
        """Yield the rows, signed weights and values of the three terms of the log-likelihood."""
        each = linear_predictors(data.x, data.predictors, point, data.log_rate)
        formulas = self.log_hazard, self.cumulative, self.cumulative
        times = data.exit, data.exit, data.entry
        for rows, formula, time, sign in zip(
            data.subsets, formulas, times, (1, -1, 1), strict=True
        ):
            if len(at := time[rows]):
                parameters = wrap([values[rows] if np.ndim(values) else values for values in each])
                yield rows, sign * data.weight[rows], formula(at, *parameters)

    def by_row(
        self, data: Lives, point: Floats, order: int = 2
    ) -> tuple[float, Floats, dict[Any, Floats]]:
        """Return the log-likelihood, and each row's two derivatives by the law's parameters."""
        n = len(data.exit)
        value, first, second = 0.0, np.zeros((len(self.names), n)), dict[Any, Floats]()
        for rows, weight, term in self._terms(data, point, partial(Jet.variables, order=order)):
            value += (weight * term.value).sum()
            for k, derivative in term.first.items():
                first[k][rows] += weight * derivative
            for pair, derivative in term.second.items():
                second.setdefault(pair, np.zeros(n))[rows] += weight * derivative
        return value, first, second

    def evaluate(self, data: Lives, point: Floats) -> Evaluation:
        """Differentiate by the coefficients, then the law's own parameters."""
        value, gradient, hessian = total(data, partial(self._derivatives, point))
        return Evaluation(value, gradient, -hessian, np.abs(np.diag(hessian)))

    def gradient(self, data: Lives, point: Floats) -> Floats:
        """Return the gradient of `evaluate` alone, for rows that are in memory."""
        return _gradient(data, self.by_row(data, point, order=1)[1])

    def _derivatives(self, point: Floats, data: Lives) -> tuple[float, Floats, Floats]:
        value, first, second = self.by_row(data, point)
        x, column, owner = data.x, data.predictors.column, data.predictors.owner
        acting = [np.flatnonzero(owner == k) for k in range(len(first))]
        p, hessian = len(column), np.zeros((len(point),) * 2)
        for (a, b), weight in second.items():
            block = np.zeros_like(hessian)
            block[p + a, p + b] = weight.sum()
            on_a, on_b = acting[a], acting[b]
            if len(on_a) or len(on_b):
                sums = x.sums(weight)[column]
                block[on_a, p + b], block[p + a, on_b] = sums[on_a], sums[on_b]
            if len(on_a) and len(on_b):
                block[np.ix_(on_a, on_b)] = x.gram(weight)[np.ix_(column[on_a], column[on_b])]
            hessian += block if a == b else block + block.T
        return value, _gradient(data, first), hessian

    def fit(
        self, data: Lives, layout: Layout, penalty: Penalty, stopping: Stopping, start: Fit | None
    ) -> Fit:
        p, search = len(layout.names), Search.of(data, penalty, stopping)
        near = None if start is None else np.append(start.coef, start.others)
        found = search.best(self, data, near)
        inverse = invert(found.evaluation.information, found.held)
        no_baseline = np.zeros((0, len(inverse))), np.zeros((0, 1, 1))
        covariance = Covariance(inverse, *no_baseline, None, np.arange(p))
        return Fit(
            found.point[:p],
            np.empty(0),
            covariance,
            found.value + penalty.value(found.point[:p]) - total(data, _clock_term),
            penalty.effective_df(int(np.sum(~found.held)), covariance.coef),
            found.n_iter,
            found.converged and bool(is_peak(found) or found.infinite.any()),
            search.aliased,
            found.infinite[:p],
            found.point[p:],
            details=found.infinite[p:],
            trouble=self.trouble(data, found.point, found.infinite),
        )

    def trouble(self, data: Lives, point: Floats, infinite: Bools) -> str:
        """Name a parameter of the law that runs away by itself, and not with a coefficient."""
        owner = predictors_of(data).owner
        for k, name in enumerate(self.names):
            if infinite[len(owner) + k] and not infinite[: len(owner)][owner == k].any():
                return (
                    f"The parameter {name!r} runs to infinity, so its value and error mean "
                    "nothing. This distribution does not suit the data: try a simpler one."
                )
        return ""

    def convergence_advice(self, fit: Fit) -> str:
        return self.runaway(*fit.others)

    def log_likelihood(self, rows: FollowUp, layout: Layout, fit: Fit) -> float:
        data = self.prepare(rows, layout)
        with np.errstate(over="ignore", divide="ignore"):
            terms = self._terms(data, np.append(fit.coef, fit.others), list)
            return float(
                sum((weight * term).sum() for _, weight, term in terms) - _clock_term(data)
            )

    def scores(self, data: Lives, fit: Fit) -> Scores:
        predictors, m = data.predictors, len(self.names)

        def by_parameter(some: Lives) -> Floats:
            with np.errstate(all="ignore"):
                return self.by_row(some, np.append(fit.coef, fit.others), order=1)[1]

        def dense(rows: Ints, basis: Floats) -> tuple[Floats, Floats]:
            some = data.take(rows)
            design, owner = predictor_design(some.x, predictors, m, slice(None))
            return design * by_parameter(some)[owner].T, np.zeros((len(rows), basis.shape[1]))

        def without_dummies(rows: Ints) -> tuple[sparse.csr_array, Floats]:
            some = data.take(rows)
            # The law's parameters each take a copy of the last column, which is ones.
            column = np.append(predictors.column, np.full(m, some.x.width))
            owner = np.append(predictors.owner, np.arange(m))
            scores = some.x.with_intercept().tocsr()[:, column]
            row = np.repeat(np.arange(len(rows)), np.diff(scores.indptr))
            scores.data *= by_parameter(some)[owner[scores.indices], row]
            return scores, np.zeros((len(rows), 0))

        return SparseScores(dense, without_dummies) if is_wide(data.x, len(fit.coef)) else dense

    def curves(self, fit: Fit, layout: Layout, paths: Episodes, **options: Any) -> Curves:
        assert layout.predictors is not None
        assert paths.rate is not None
        with np.errstate(divide="ignore"):
            log_rate = self.known_rate(np.log(paths.rate))
        x = layout.coding.design(paths.frame, layout.centre)
        each = linear_predictors(x, layout.predictors, np.append(fit.coef, fit.others), log_rate)
        design = partial(predictor_design, x, layout.predictors, len(each))
        return LawCurves.along(self, paths, each, layout, fit.covariance, design)

    def log_risk(self, fit: Fit, layout: Layout, x: Design, period: Ints) -> Floats:
        """Return the log of the cumulative hazard at the end of follow-up."""
        assert layout.predictors is not None
        each = linear_predictors(
            x, layout.predictors, self.at_zero(fit, layout) @ np.append(fit.coef, fit.others)
        )
        end = np.full(len(x), layout.scheme.end / layout.predictors.unit)
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(self.cumulative(end, *each))

    def at_zero(self, fit: Fit, layout: Layout) -> Floats:
        """Return the matrix that moves the law's parameters from the centre to covariates 0."""
        assert layout.predictors is not None
        p, move = len(fit.coef), np.eye(len(fit.coef) + len(fit.others))
        move[p + layout.predictors.owner, np.arange(p)] = -layout.centre[layout.predictors.column]
        return move

    def parameters(self, fit: Fit, layout: Layout) -> Parameters:
        assert layout.predictors is not None
        move = self.at_zero(fit, layout)[len(fit.coef) :]
        jets = Jet.variables(move @ np.append(fit.coef, fit.others))
        jets = list(self.on_the_clock(layout.predictors.unit, *jets))
        gradient = (
            np.array([[jet.first.get(k, 0) for k in range(len(jets))] for jet in jets]) @ move
        )
        gradient[fit.details] = np.nan
        return Parameters(list(self.names), np.array([jet.value for jet in jets]), gradient)

    def estimates(self, fit: Fit, layout: Layout) -> dict[str, float]:
        of_law = self.parameters(fit, layout)
        return super().estimates(fit, layout) | dict(
            zip(of_law.names, of_law.estimate.tolist(), strict=True)
        )

    def times(self, fit: Fit, layout: Layout) -> Floats:
        return np.linspace(layout.scheme.origin, layout.scheme.end, _N_DEFAULT_TIMES + 1)[1:]


def _clock_term(data: Lives) -> float:
    """Return what the log-likelihood gains from measuring time in our unit."""
    return float(data.weight @ data.events * np.log(data.predictors.unit))


def _gradient(data: Lives, first: Floats) -> Floats:
    """Sum the rows' derivatives by the law's parameters into those by all the estimates."""
    column, owner = data.predictors.column, data.predictors.owner
    by_coef = np.zeros(len(column))
    for k in np.unique(owner):
        by_coef[owner == k] = data.x.sums(first[k])[column[owner == k]]
    return np.append(by_coef, first.sum(axis=1))
