"""What the bootstrap, the tests and the search for cuts ask of a linear model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._design.cells import Cells
from .._inputs.options import as_list
from .._numerics.arrays import Floats, Ints
from ..inference._contract import FitStatus, Structure
from ._base import Sample
from ._linear import LinearModel

M = TypeVar("M", bound="RefittableModel")


class RefittableModel(LinearModel):
    """A linear model that describes its fit, and can be refitted without reading X again."""

    @property
    def _weights_are_copies(self) -> bool:
        """Whether a weight of 2 gives the estimates of two copies of a row."""
        return True

    def _relative_risks(self, rows: Any) -> Floats:
        """Return each spell's hazard over the baseline's."""
        return np.exp(self._spells(rows).final_log_risk(self.coef_))

    def _status(self) -> FitStatus:
        fit, names = self._fit, self._layout.names
        flagged = (frozenset(compress(names, flags)) for flags in (fit.aliased, fit.infinite))
        return FitStatus(fit.converged, *flagged)

    def _replica(self) -> Any:
        replica = super()._replica()
        if self._fit.regular:
            replica._warm_start = self._layout.names, self.coef_
        return replica

    def __sklearn_clone__(self) -> Any:
        twin = super().__sklearn_clone__()
        twin.__dict__.update({k: v for k, v in vars(self).items() if k.startswith("_warm_")})
        return twin

    def _reweighter(self, X: Any, y: Any, sample_weight: Any, *, errors: bool) -> Any:
        # To a robust covariance, one cluster of weight 2 is not two clusters.
        if not self._weights_are_copies or (errors and self._robust):
            return None
        reader = self._replica()
        sample = reader._read(X, y, sample_weight)
        return partial(reader._refit, Sample(sample.layout, sample.spells, None), sample.rows.row)

    def _refit(self: M, sample: Sample, row: Ints, factor: Floats) -> M | None:
        """Fit a copy with the rows' weights multiplied; None if that would change the cells."""
        factor = factor[row]
        kept = np.flatnonzero(factor)
        spells = sample.spells.take(kept)
        spells = replace(spells, weight=spells.weight * factor[kept])
        exposed = spells.totals.exposure > 0
        if not spells.events.any() or (exposed != (sample.spells.totals.exposure > 0)).any():
            return None
        return self._twin()._fit_sample(replace(sample, spells=spells))

    def _recutter(self: M, X: Any, y: Any, sample_weight: Any) -> Callable[[Floats], M]:
        """Return a quick way to refit with other cuts: the covariates are coded only once."""
        reader = self._replica()
        sample = reader._read(X, y, sample_weight)
        rows, layout = sample.rows, sample.layout

        def refit(cuts: Floats) -> M:
            scheme = rows.scheme(cuts, self.strategy, self.closed)
            scheme, exposure = reader._locate(rows, scheme, layout.strata)
            scheme = (
                scheme if isinstance(rows, Cells) else reader._timed(scheme, layout.coding, rows)
            )
            recut = reader._layout_of(
                layout.coding, layout.centre, scheme, layout.strata, layout.rate
            )
            spells = replace(
                sample.spells, exposure=exposure, effects=recut.effects, period=recut.period
            )
            fitted = reader._twin()._fit_sample(Sample(recut, spells, rows))
            reader._warm_start = fitted._replica()._warm_start
            return fitted

        return refit

    def _twin(self: M) -> M:
        """Return a shallow copy, which has read the same input."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _structure(self) -> Structure:
        layout = self._layout
        variables = [*layout.coding.variables, *as_list(layout.strata)]
        penalized = self.alpha > 0 or self.smoothing > 0
        return Structure(
            "a continuous-time likelihood",
            layout.scheme.cuts if self.baseline != "constant" else np.empty(0),
            frozenset(variable.name for variable in variables),
            caveat="robust errors" if self._robust else "a penalty" if penalized else "",
            closed=layout.scheme.closed,
        )

    def _estimates(self) -> pd.Series:
        """Return what a bootstrap reports by default; NaN marks what could not be estimated."""
        fit, layout = self._fit, self._layout
        if layout.names:
            return pd.Series(np.where(fit.aliased | fit.infinite, np.nan, fit.coef), layout.names)
        hazard = self.baseline_hazard_.ravel()
        return pd.Series(hazard, [f"hazard {self._cell_name(k)}" for k in range(len(hazard))])
