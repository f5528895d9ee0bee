from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import xlogy

from sksurvrate._numerics.segmentation import best_partitions, run_sums


@given(st.integers(0, 10_000))
def test_dynamic_programming_equals_trying_everything(seed):
    rng = np.random.default_rng(seed)
    events, at_risk = rng.poisson(3, (2, 8)) + np.eye(2, 8) * 6, rng.uniform(1, 5, (2, 8))

    def likelihood(cuts):
        count, time = (np.add.reduceat(v, [0, *cuts], axis=1) for v in (events, at_risk))
        return xlogy(count, count / time).sum() if count.sum(axis=0).min() >= 6 else -np.inf

    found = best_partitions(events, at_risk, run_sums(events.sum(axis=0)) >= 6, most=7)
    best = [max(map(likelihood, combinations(range(1, 8), k))) for k in range(8)]
    assert_allclose([likelihood(cuts) for cuts in found], [b for b in best if b > -np.inf])
