"""A share who never have the event, beside a law for the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, log_expit, logit

from ..._design.episodes import Episodes
from ..._design.follow_up import FollowUp
from ..._design.layout import Layout, Predictors
from ..._design.matrix import Design
from ..._design.terms import Terms
from ..._inputs.options import check_choice, is_integer
from ..._numerics.arrays import Bools, Floats, Ints
from ..._numerics.curves import Curves
from ..._numerics.fit import Fit
from ..._numerics.jets import capped
from ..._numerics.sums import derived, largest, total
from ..base import Structure
from .curves import LawCurves, linear_predictors
from .laws import Gompertz, Law, Starts, columns_of
from .likelihood import Parametric, Solver
from .lives import Lives, predictors_of

# Past this cumulative hazard nobody susceptible is left, and its derivatives could overflow.
_ALL_GONE = 1e4


@dataclass(frozen=True)
class Cure(Parametric):
    """S(t) = c + (1 - c) S_u(t), where S_u is that of `law`, and `features` move the logit of c."""

    law: Law
    features: Any

    prediction_options: ClassVar[tuple[str, ...]] = ("susceptible",)

    @property
    def names(self) -> tuple[str, ...]:
        return *self.law.names, "cure:intercept"

    @property
    def ratio_name(self) -> str:
        return self.law.ratio_name

    def log_hazard(self, time: Floats, *parameters: Any) -> Any:
        *of_law, odds = parameters
        susceptible = log_expit(-odds - capped(self.law.cumulative(time, *of_law), 1e300))
        return capped(self.law.log_hazard(time, *of_law), 1e200) + susceptible

    def cumulative(self, time: Floats, *parameters: Any) -> Any:
        *of_law, odds = parameters
        accrued = capped(self.law.cumulative(time, *of_law), _ALL_GONE)
        return log_expit(odds + accrued) - log_expit(odds)

    def predictors(self, layout: Layout, rows: FollowUp, terms: Terms) -> Predictors:
        if is_integer(self.features):
            raise ValueError(
                f"cure takes True, False or a list of columns; got {self.features}. For the "
                f"column at that position, write [{self.features}]."
            )
        timing = self.law.predictors(layout, rows, terms)
        column = columns_of(self.features, "cure", layout, terms)
        owner = np.append(timing.owner, np.full(len(column), len(self.law.names)))
        return Predictors(np.append(timing.column, column), owner, timing.unit)

    def prepare(self, rows: FollowUp, layout: Layout) -> Lives:
        data = self.law.prepare(rows, layout)
        self.known_rate(data.log_rate)
        return data

    def runaway(self, *parameters: float) -> str:
        return self.law.runaway(*parameters[:-1])

    def on_the_clock(self, unit: float, *parameters: Any) -> Sequence[Any]:
        return *self.law.on_the_clock(unit, *parameters[:-1]), parameters[-1]

    def starts(self, data: Lives, solve: Solver) -> Starts:
        """Start from few being cured, and from most of those without an event being so."""
        column, last = predictors_of(data).column, largest(data, _last_event)
        plain = derived(data, _without_cure)
        shares = 0.05, np.clip(np.divide(*total(data, partial(_seemingly_cured, last))), 0.1, 0.99)
        samples = [plain, derived(plain, _susceptible)] if last > 0 else [plain]
        fits = [solve(self.law, some) for some in samples]
        return [
            (np.pad(coef, (0, len(column) - len(coef))), np.append(of_law, logit(share)))
            for (coef, of_law), share in zip(fits, shares, strict=False)
        ]

    def trouble(self, data: Lives, point: Floats, infinite: Bools) -> str:
        owner = np.append(predictors_of(data).owner, np.arange(len(self.names)))
        if not infinite[owner == len(self.law.names)].any():
            if isinstance(self.law, Gompertz) and point[-2] < 0:
                return (
                    "The slope is negative, so the law itself leaves some without the event, and "
                    "the cured share counts only part of them. Use cure=False or another "
                    "distribution."
                )
            return super().trouble(data, point, infinite)
        cured, susceptible = largest(data, partial(_extreme_shares, point))
        if cured < 1e-4:
            return (
                "The cured share runs to 0, so its logit and error mean nothing and the fit is "
                "that of cure=False. The follow-up shows no plateau."
            )
        bounds = [bound for bound, share in enumerate((susceptible, cured)) if share > 1 - 1e-4]
        return (
            f"The cured share runs to {' or '.join(map(str, bounds)) or 'a bound'} for some rows, "
            "as when a group has no plateau or no events. Its terms mean nothing: merge groups, "
            "or penalize with alpha."
        )

    def curves(
        self, fit: Fit, layout: Layout, paths: Episodes, susceptible: bool = False, **options: Any
    ) -> Curves:
        check_choice("susceptible", susceptible, (False, True))
        curves = super().curves(fit, layout, paths)
        assert isinstance(curves, LawCurves)
        return (
            replace(curves, law=self.law, parameters=curves.parameters[..., :-1])
            if susceptible
            else curves
        )

    def cure_probability(self, fit: Fit, layout: Layout, x: Design) -> Floats:
        """Return the cured share of centred rows."""
        assert layout.predictors is not None
        odds = linear_predictors(x, layout.predictors, np.append(fit.coef, fit.others))[-1]
        return expit(odds + np.zeros(len(x)))

    def log_risk(self, fit: Fit, layout: Layout, x: Design, period: Ints) -> Floats:
        assert layout.predictors is not None
        if layout.predictors.owner.any():
            return super().log_risk(fit, layout, x, period)
        return self.law.log_risk(fit, layout, x, period)

    def structure(self, fit: Fit, layout: Layout) -> Structure:
        assert layout.predictors is not None
        pairs = zip(layout.predictors.column, layout.predictors.owner, strict=True)
        used = {"cure:" * bool(k) + name for c, k in pairs for name, _ in layout.coding.columns[c]}
        structure = self.law.structure(fit, layout)
        return replace(structure, variables=frozenset(used), on_edge=frozenset([("cure", "share")]))


def _last_event(data: Lives) -> float:
    return data.exit[data.events > 0].max(initial=0)


def _without_cure(data: Lives) -> Lives:
    column = data.predictors.column[data.predictors.owner == 0]
    return replace(data, predictors=replace(data.predictors, column=column, owner=0 * column))


def _susceptible(data: Lives) -> Lives | None:
    """Keep the events alone, as if followed from time 0, which give the law of the susceptible."""
    ended = data.take(np.flatnonzero(data.events))
    return replace(ended, entry=0 * ended.entry) if len(ended.exit) else None


def _seemingly_cured(last_event: float, data: Lives) -> tuple[float, float]:
    """Weigh those who outlast the events and half of the other censored, and also everyone."""
    share = np.where(data.exit > last_event, 1, 0.5 * (data.events == 0))
    return float(data.weight @ share), data.weight.sum()


def _extreme_shares(point: Floats, data: Lives) -> Floats:
    """Return the highest cured share, and the highest share who are not."""
    share = expit(linear_predictors(data.x, data.predictors, point)[-1])
    return np.array([np.max(share), 1 - np.min(share)])
