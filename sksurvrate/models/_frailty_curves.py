"""The part of NestedFrailty that predicts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from .._design.coding import storable
from .._design.episodes import Episodes
from .._design.nesting import Nesting
from .._inputs.frames import find_column
from .._inputs.options import check_choice, check_number, tail_probability
from .._likelihoods.frailty.laws import LAWS
from .._likelihoods.frailty.mixture import MixedCurves, Mixture, mixed_gradients, posterior_moments
from .._likelihoods.frailty.quadrature import Families, Frailty
from .._numerics.arrays import Floats, scale
from .._numerics.curves import Curves, ScaledCurves
from .._numerics.delta import cumulative_gradients
from ._reports import Regression


class FrailtyPredictions(Regression):
    """Marginal, posterior and fixed-frailty predictions.

    For the posterior the model keeps each subcluster's ids, events and cumulative hazard.
    """

    distribution: str
    truncated: bool
    _variances: Floats

    @property
    def _levels(self) -> list[str]:
        return [name for name in map(self._column, ("cluster", "subcluster")) if name is not None]

    @property
    def _frailty(self) -> Frailty:
        return Frailty(LAWS[self.distribution], *self._variances)

    @property
    def _curve_origin(self) -> float:
        return 0.0 if self.truncated else self._layout.scheme.origin

    def _remember(self, nesting: Nesting, families: Families) -> None:
        self._nesting = replace(
            nesting, family=np.empty(0, dtype=np.intp), ids=tuple(map(storable, nesting.ids))
        )
        self._families = families

    def _mixture(self, frame: pd.DataFrame, posterior: bool) -> Mixture:
        n, frailty = len(frame), self._frailty
        if not posterior:
            if frailty.low == 0 and self.distribution == "gamma":  # closed form, as a lower level
                frailty = Frailty(frailty.law, 0.0, frailty.top)
            nobody = Families(np.arange(2), np.zeros(1), np.zeros(1))
            return Mixture(frailty, nobody, np.zeros(n, dtype=np.intp), np.zeros(n), np.zeros(n))
        known = self._families
        # A last cluster, with one subcluster and no data, stands for every new one.
        offsets = np.append(known.offsets, known.offsets[-1] + 1)
        families = Families(offsets, np.append(known.events, 0), np.append(known.hazard, 0))
        cluster, family = self._nesting.find(frame, self._levels)
        return Mixture(
            frailty,
            families,
            cluster % len(families),
            families.events[family],
            families.hazard[family],
        )

    def _mean_frailty(self, frame: pd.DataFrame) -> Floats:
        return self._mixture(frame, posterior=True).transform(np.zeros((len(frame), 1)))[1][:, 0]

    def predict_frailty(self, X: Any, of: str | int | None = None) -> Floats:
        """Predict each row's frailty: its mean given the training data, which is 1 for a new id.

        Parameters
        ----------
        X : table of shape (n, p)
            Only the id columns are needed.
        of : column, optional
            The `cluster` or `subcluster` column, for that level's frailty alone. By default, the
            product of the two.

        Returns
        -------
        ndarray of shape (n,)
        """
        paths = self._paths(X, need_rate=False)
        frame = paths.frame[paths.opens]
        if of is None:
            return self._mean_frailty(frame)
        name = find_column(of, self._input_names, "of")
        check_choice("of", name, self._levels)
        depth = self._levels.index(name)
        position = self._nesting.find(frame, self._levels[: depth + 1])[depth]
        return np.append(posterior_moments(self._families, self._frailty, depth)[0], 1.0)[position]

    def _frailty_table(self, name: str, level: float) -> pd.DataFrame:
        """Return a level's posterior means, with the limits of gammas of the same variances."""
        check_choice("of", name, self._levels)
        depth, tail = self._levels.index(name), tail_probability(level)
        mean, variance = posterior_moments(self._families, self._frailty, depth)
        unit = np.maximum(variance / mean, 1e-12)  # a variance of 0 gives limits at the mean
        lower, upper = (unit * gammaincinv(mean / unit, p) for p in (tail, 1 - tail))
        columns = {"frailty": mean, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self._nesting.index(self._levels[: depth + 1]))

    def _curves(self, X: Any, **options: Any) -> Curves:
        return self._mixed(X, **options)[0]

    def _mixed(
        self, X: Any, frailty: Any = "marginal", **options: Any
    ) -> tuple[ScaledCurves | MixedCurves, Floats]:
        # Survival so far selects the less frail, so a mixture needs the hazard before `given`.
        paths: Episodes = self._paths(X, need_past=isinstance(frailty, str), **options)
        plain, design = self._scaled(replace(paths, entry=None))
        begin = (
            np.full(len(plain), self.origin_)
            if paths.entry is None
            else np.maximum(paths.entry, self.origin_)
        )
        if not isinstance(frailty, str):
            return replace(plain, risk=scale(plain.risk, check_number("frailty", frailty))).given(
                begin
            ), design
        check_choice("frailty", frailty, ("marginal", "posterior"))
        mixture = self._mixture(paths.frame[paths.opens], frailty == "posterior")
        return MixedCurves(plain, mixture, begin), design

    def _differentiable(self, X: Any, **options: Any) -> tuple[Curves, Any]:
        if options.get("frailty") == "posterior":
            raise ValueError(
                "There are no limits for frailty='posterior', since they would ignore the doubt "
                "about the cluster's own frailty. Use predict_survival for the curve alone."
            )
        curves, design = self._mixed(X, **options)
        covariance = self._fit.covariance
        if isinstance(curves, MixedCurves):
            mixed = replace(curves, mixture=replace(curves.mixture, frailty=self._frailty))
            return curves, lambda times: mixed_gradients(mixed, design, times, covariance)
        return curves, lambda times: cumulative_gradients(
            curves, design, times, covariance, self._slope
        )
