"""The design's products against those of its dummies, and the lasso against its conditions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sksurvrate._design.coding import Coding
from sksurvrate._design.scheme import Scheme
from sksurvrate._numerics.newton import Evaluation, Stopping, collinear, maximize
from sksurvrate._numerics.penalty import Penalty, Quadratic

N = 60


@given(st.integers(0, 1000), st.sampled_from([1, 35]))
def test_coded_terms_give_the_products_of_their_dummies(seed, n_numeric):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(N, n_numeric))).add_prefix("x")
    frame = frame.assign(a=rng.permutation(N) % 5, b=rng.permutation(N) % 4, c=np.arange(N) % 2)
    names, pairs = list(frame), [("a", "b"), ("x0", "a"), ("c", "b", "x0")]
    options = {"categorical_features": list("abc"), "reference": {"a": 2}, "interactions": pairs}
    coding = Coding.learn(frame, names, names=names, **options)
    design = coding.design(frame, np.zeros(len(coding.names)))
    dummies = coding.design(frame, np.ones(design.width)).dense + 1  # a centred term is dense
    assert len(design.coded) == 5

    weight, coef, group = rng.normal(size=N), rng.normal(size=design.width), rng.integers(3, size=N)
    entry = rng.uniform(0, 2, N)
    exposure = Scheme(np.arange(1.0, 4), "right").exposure(entry, entry * 2, weight > 0)
    for found, expected in [
        (design.take(group).toarray(), dummies[group]),
        (design.dot(coef), dummies @ coef),
        (design.sums(weight), weight @ dummies),
        (design.gram(weight), dummies.T * weight @ dummies),
        (design.group_sums(group, 3, weight), np.eye(3)[group].T * weight @ dummies),
        (design.moments(exposure, weight), exposure.dot(np.eye(4)).T * weight @ dummies),
    ]:
        assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("n_columns", [8, 100])
def test_a_penalized_maximum_meets_its_optimality_conditions(n_columns):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N, n_columns))
    counts = rng.poisson(np.exp(x[:, 0] - x[:, 1] / 2))

    def poisson(coef):
        mean = np.exp(x @ coef)
        information = x.T * mean @ x
        value = counts @ x @ coef - mean.sum()
        return Evaluation(value, (counts - mean) @ x, information, np.diag(information))

    lasso = np.append(0, np.full(n_columns - 1, 6.0))
    penalty = Penalty(np.zeros(n_columns), lasso, (Quadratic(np.arange(2), np.eye(2) + 1),))
    options = {"column_scale": np.ones(n_columns), "size": counts.sum(), "stopping": Stopping()}
    found = maximize(poisson, np.zeros(n_columns), aliased=collinear, penalty=penalty, **options)
    pull, active = poisson(found.point).gradient - penalty.matrix @ found.point, found.point != 0
    assert found.converged
    assert 1 < active.sum() < n_columns
    assert_allclose(pull[active], (lasso * np.sign(found.point))[active], atol=1e-7)
    assert (np.abs(pull[~active]) <= 6).all()
    assert (found.zeroed == ~active).all()
