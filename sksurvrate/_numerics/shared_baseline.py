"""Causes whose baselines share one shape, fitted as one likelihood."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .arrays import Floats
from .piecewise import piecewise_log_likelihood
from .profile import Fit
from .spells import Spells


def stack_causes(spells: Spells, events: Sequence[Floats]) -> Spells:
    """Repeat the spells for each cause: the columns are C - 1 intercepts, then each cause's x."""
    n, n_causes = len(spells), len(events)
    stacked = replace(spells, x=spells.x[:, :0]).take(np.tile(np.arange(n), n_causes))
    intercepts = np.repeat(np.eye(n_causes)[:, 1:], n, axis=0)
    return replace(
        stacked,
        x=np.hstack([intercepts, block_diag(*[spells.x] * n_causes)]),
        events=np.concatenate(events),
        reach=np.concatenate([np.ones(n_causes - 1), *[spells.reach] * n_causes]),
    )


def fit_of_cause(joint: Fit, own: Spells, cause: int, n_causes: int) -> Fit:
    """Restate the joint fit for one cause, whose spells are `own`, with the whole covariance."""
    p = own.x.shape[1]
    index = n_causes - 1 + cause * p + np.arange(p)
    intercept = (np.arange(len(joint.coef)) == cause - 1) * 1.0
    covariance = replace(
        joint.covariance, loading=joint.covariance.loading - intercept, index=index
    )
    coef, log_baseline = joint.coef[index], joint.log_baseline + intercept @ joint.coef
    return replace(
        joint,
        coef=coef,
        log_baseline=log_baseline,
        covariance=covariance,
        log_likelihood=piecewise_log_likelihood(own, coef, log_baseline),
        df=joint.df / n_causes,
        aliased=joint.aliased[index],
        infinite=joint.infinite[index],
    )
