import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sksurvrate._design.scheme import Scheme


@given(st.integers(0, 600), st.integers(1, 3), st.booleans(), st.integers(0, 1000))
def test_products_equal_those_of_the_dense_matrix(n_cuts, n_strata, delayed, seed):
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 6, 30) * delayed
    exit, stratum = entry + rng.exponential(3, 30), rng.integers(n_strata, size=30)
    scheme = Scheme(np.sort(rng.uniform(0, 10, n_cuts)), "right")
    exposure = scheme.exposure(entry, exit, np.ones(30, bool), stratum, n_strata)
    overlap = np.minimum(exit[:, None], scheme.stops) - np.maximum(entry[:, None], scheme.starts)
    dense = (np.eye(n_strata)[stratum, :, None] * overlap.clip(0)[:, None]).reshape(30, -1)

    values, weight, x = rng.random((dense.shape[1], 2)), rng.random(30), rng.random((30, 3))
    assert_allclose(exposure.dot(values), dense @ values)
    assert_allclose(exposure.dot(values[:, 0]), dense @ values[:, 0])
    assert_allclose(exposure.totals(weight), weight @ dense)
    assert_allclose(exposure.moments(weight, x), (dense.T * weight) @ x)


@pytest.mark.parametrize("risk", [[1e30, 1, 1e30], [1e-30, 1, 1e-30]])
def test_delayed_entry_does_not_cancel(risk):
    scheme = Scheme(np.arange(1.0, 15), "right")
    exposure = scheme.exposure(np.array([0.0, 5, 10]), np.array([5.0, 10, 15]), np.ones(3, bool))
    assert_allclose(exposure.totals(np.array(risk)), np.repeat(risk, 5), rtol=1e-14)
    assert_allclose(exposure.dot(np.repeat(risk, 5)), 5 * np.array(risk), rtol=1e-14)
