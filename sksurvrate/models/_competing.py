"""Competing risks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._compose import chain, cut_owner, refuse_frozen, unfitted_copy, unwrap
from .._design.cuts import distinct
from .._design.follow_up import line_up, require_events
from .._inputs.alignment import check_per_row
from .._inputs.options import check_choice, listing
from .._inputs.target import read_target, read_weights
from .._inputs.values import sort_key
from .._numerics.arrays import Floats, bin_sums, safe_log
from .._warnings import prefixed, repeat, warn
from ..inference._contract import FitStatus, Structure
from ._base import HazardModel
from ._causes_curves import CausePredictions
from ._causes_fit import fit_absent_cause, fit_cause, fit_together
from ._discrete import DiscreteTimeHazard
from ._piecewise import PiecewiseExpPH


class CompetingRisks(CausePredictions):
    """Cause-specific hazards, and the cumulative incidence that they imply.

    Each cause's hazard is fitted with the other causes as censoring. The usual predictions are for
    all causes together; with ``cause=`` they are for that one alone, so that `predict_survival`
    gives net survival.

    Parameters
    ----------
    estimator : estimator or dict of cause to estimator, default ``PiecewiseExpPH()``
        The model of each cause's hazard. It is cloned.
    cutpoints : sequence of float or int, optional
        Cuts for every cause, in place of the estimators' own. A number of them is placed from the
        events of all causes together.
    proportional : bool, default False
        Whether the causes' baselines are multiples of one shape. Each keeps its own coefficients.
    n_jobs : int, optional
        The number of causes to fit at once.

    Attributes
    ----------
    causes_ : ndarray
        The sorted labels. One that these rows lack, but the target they were taken from has, keeps
        its place with hazard 0.
    estimators_ : dict of label to fitted estimator
    cutpoints_, times_ : ndarray
        Those of all the causes together.
    origin_, log_likelihood_, aic_, bic_, df_ : float
        As in `PiecewiseExpPH`, for the whole model.

    Examples
    --------
    >>> from sksurvrate.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> model = CompetingRisks(cutpoints=[12, 60, 120]).fit(X, y)
    >>> model.causes_.tolist()
    ['death', 'progression']
    >>> model.predict_cumulative_incidence(X, [60, 120]).shape
    (1384, 3, 2)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        cutpoints: Any = None,
        proportional: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.cutpoints = cutpoints
        self.proportional = proportional
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> CompetingRisks:
        """Fit each cause's hazard.

        Parameters
        ----------
        X, sample_weight
            As in `PiecewiseExpPH.fit`.
        y : target of shape (n,)
            With labels of causes as its events.

        Returns
        -------
        self
        """
        check_choice("proportional", self.proportional, (False, True))
        frame, target = self._fit_frame(X), read_target(y)
        check_per_row(X, y=y, sample_weight=sample_weight)
        weight = read_weights(sample_weight, len(target))
        rows = line_up(frame, target, weight)
        require_events(rows.weighted().events.any())
        counts = bin_sums(target.cause, weight, len(target.causes) + 1)[1:]
        present = {cause: k + 1 for k, cause in enumerate(target.causes) if counts[k] > 0}
        templates = self._templates(target.causes, list(present), rows)
        weight_or_none = None if sample_weight is None else weight

        if self.proportional:
            if isinstance(self.estimator, Mapping):
                raise ValueError("proportional=True takes one estimator, not a dict of them.")
            shared = templates[next(iter(present))]
            models = fit_together(shared, X, target, list(present.values()), weight_or_none)
            fitted = dict(zip(present, models, strict=True))
        else:
            results = Parallel(self.n_jobs)(
                delayed(fit_cause)(
                    templates[cause], X, target.with_event(target.cause == code), weight_or_none
                )
                for cause, code in present.items()
            )
            fitted = {cause: model for cause, (model, _) in zip(present, results, strict=True)}
            for cause, (_, caught) in zip(present, results, strict=True):
                repeat(caught, f"Cause {cause!r}: ")
        self._absent = tuple(cause for cause in templates if cause not in present)
        for cause in self._absent:
            warn(f"Cause {cause!r} has no events here, so its hazard and incidence are 0.")
            nothing = target.with_event(np.zeros(len(target), dtype=bool))
            fitted[cause] = fit_absent_cause(templates[cause], X, nothing, weight_or_none)

        self._fingerprint = rows.fingerprint() | {
            f"cause {c}": counts[k - 1] for c, k in present.items()
        }
        self._adopt({cause: fitted[cause] for cause in templates})
        return self

    def _templates(self, causes: tuple[Any, ...], present: list[Any], rows: Any) -> dict[Any, Any]:
        """Return an unfitted estimator for each cause, in order."""
        given = PiecewiseExpPH() if self.estimator is None else self.estimator
        if isinstance(given, Mapping):
            lacking = [cause for cause in present if cause not in given]
            if lacking:
                raise ValueError(f"estimator has no entry for the cause {listing(lacking)} of y.")
            causes = tuple(sorted({*causes, *given}, key=sort_key))
            given = {cause: given.get(cause, given[present[0]]) for cause in causes}
        templates = {c: clone(given[c] if isinstance(given, Mapping) else given) for c in causes}
        for template in templates.values():
            refuse_frozen(template)
            final = chain(template, fitted=False)[-1]
            if isinstance(final, DiscreteTimeHazard) or not isinstance(final, HazardModel):
                raise TypeError(
                    f"CompetingRisks needs a continuous-time hazard model for each cause, such as "
                    f"PiecewiseExpPH; {type(final).__name__} does not give one."
                )
            if self.cutpoints is not None:
                owner = cut_owner(template)
                owner.set_params(
                    cutpoints=rows.scheme(self.cutpoints, owner.strategy, owner.closed).cuts
                )
        return templates

    def _adopt(self, estimators: dict[Any, Any]) -> None:
        self.estimators_ = estimators
        mixed = len(set(map(type, estimators))) > 1
        self.causes_ = np.array(list(estimators), dtype=object if mixed else None)
        finals = self._finals()
        self.cutpoints_ = distinct(np.concatenate([final.cutpoints_ for final in finals]))
        self.times_ = distinct(np.concatenate([final.times_ for final in finals]))
        self.origin_ = min(final.origin_ for final in finals)
        if all(hasattr(final, "log_likelihood_") for final in finals):
            self.log_likelihood_ = sum(final.log_likelihood_ for final in finals)
            self.df_ = round(sum(final.df_ for final in finals), 9)
            self.aic_ = 2 * (self.df_ - self.log_likelihood_)
            self.bic_ = float(
                self.df_ * np.log(self._fingerprint["events"]) - 2 * self.log_likelihood_
            )

    def _by_cause(self, y: Any, *, separate: bool = False) -> Iterator[tuple[Any, Any, Any]]:
        """Yield each cause with its estimator and its own target.

        With `separate`, only those that can be refitted alone.
        """
        if separate and self.proportional:
            raise ValueError("With proportional=True the causes cannot be tested one at a time.")
        target, estimators = read_target(y), self._fitted("estimators_")
        unknown = [cause for cause in target.present if cause not in estimators]
        if unknown:
            raise ValueError(
                f"y has the unknown cause {listing(unknown)}; the model was fitted to "
                f"{listing(estimators)}. Recode it, or refit with it."
            )
        for cause, estimator in estimators.items():
            code = target.causes.index(cause) + 1 if cause in target.causes else -1
            if not (separate and cause in self._absent):
                yield cause, estimator, target.with_event(target.cause == code)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood per row of y: the sum of the causes' scores.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        check_per_row(X, y=y, sample_weight=sample_weight)
        total = 0.0
        for cause, estimator, target in self._by_cause(y):
            final, seen = unwrap(estimator, X)
            with prefixed(f"Cause {cause!r}: "):
                total += final.score(seen, target, sample_weight)
        return total

    def predict(self, X: Any, cause: Any = None) -> Floats:
        """Predict a risk score; higher is worse.

        Parameters
        ----------
        X : table of shape (n, p)
        cause : label, optional
            Gives that cause's log relative risk. Without it, the log of the all-cause cumulative
            hazard at the end of follow-up.

        Returns
        -------
        ndarray of shape (n,)
        """
        if cause is not None:
            return self._estimator_of(cause).predict(X)
        return safe_log(self.predict_cumulative_hazard(X, self._fitted("times_")[-1:])[:, 0])

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate every cause's coefficients, as `PiecewiseExpPH.summary` does.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
            Indexed by (cause, term).
        """
        return self._gather("summary", level)

    def baseline_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate every cause's baseline, as `PiecewiseExpPH.baseline_table` does.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        DataFrame
            Indexed by cause and position. Its ``survival`` is net survival.
        """
        return self._gather("baseline_table", level)

    def _gather(self, method: str, *arguments: Any) -> Any:
        finals = dict(zip(self._fitted("estimators_"), self._finals(), strict=True))
        parts = {c: getattr(f, method)(*arguments) for c, f in finals.items() if hasattr(f, method)}
        if not parts:
            raise TypeError(f"The causes' estimators have no {method}.")
        return pd.concat(parts, names=["cause"])

    def _estimates(self) -> pd.Series:
        return self._gather("_estimates").rename_axis(["cause", "term"])

    def _status(self) -> FitStatus:
        pairs = zip(self.estimators_, self._finals(), strict=True)
        each = {cause: final._status() for cause, final in pairs if cause not in self._absent}
        aliased, infinite = (
            frozenset(
                f"{cause}: {term}"
                for cause, status in each.items()
                for term in getattr(status, kind)
            )
            for kind in ("aliased", "infinite")
        )
        return FitStatus(all(status.converged for status in each.values()), aliased, infinite)

    def _structure(self) -> Structure:
        if not hasattr(self, "log_likelihood_"):
            raise TypeError("The causes' estimators have no likelihood to test.")
        each = [final._structure() for final in self._finals()]
        named = zip(self.estimators_, each, strict=True)
        return replace(
            each[0],
            family=f"{' and '.join(sorted({s.family for s in each}))} by cause",
            cuts=distinct(np.concatenate([s.cuts for s in each])),
            variables=frozenset().union(*(s.variables for s in each)),
            frailties=frozenset(
                (f"{c}: {name}", law) for c, s in named for name, law in s.frailties
            ),
            caveat=max(s.caveat for s in each),
        )

    def _sampling_columns(self) -> tuple[str | None, str | None]:
        columns = {final._sampling_columns() for final in self._finals()} - {(None, None)}
        if len(columns) > 1:
            raise ValueError("The causes' estimators name different clusters or design strata.")
        return columns.pop() if columns else (None, None)

    @property
    def _clusters_shape_estimates(self) -> bool:
        return any(final._clusters_shape_estimates for final in self._finals())

    def _reads_as_counts(self, weight: Floats) -> bool:
        return all(final._reads_as_counts(weight) for final in self._finals())

    def _replica(self) -> CompetingRisks:
        replicas = {cause: unfitted_copy(fitted) for cause, fitted in self.estimators_.items()}
        present = [cause for cause in replicas if cause not in self._absent]
        estimator = replicas[present[0]] if self.proportional else {c: replicas[c] for c in present}
        return clone(self).set_params(estimator=estimator, cutpoints=None, n_jobs=None)
