"""The paths that only large data take, against the plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksurvrate._numerics.grid import snap
from sksurvrate._numerics.newton import approach

EVENTS = np.array([3.0, 8.0])


def poisson_gradient(log_rate):
    return EVENTS - np.exp(log_rate)


@pytest.mark.parametrize("n_cuts", [0, 1, 64, 300])
def test_many_times_are_located_as_few_are(n_cuts):
    cuts = np.arange(1, n_cuts + 1) / 10
    times = np.random.default_rng(0).integers(2 * n_cuts + 5, size=12_000) * 0.05
    times[0] = np.inf
    in_parts = zip(*(snap(part, cuts) for part in np.split(times, 4)), strict=True)
    for whole, parts in zip(snap(times, cuts), in_parts, strict=True):
        assert_array_equal(whole, np.concatenate(parts))


def test_rough_steps_approach_the_maximum():
    start, inverse = np.log(EVENTS) + 0.2, np.diag(0.9 / EVENTS)
    found = approach(poisson_gradient, start, inverse, np.ones(2), 1e-12)
    assert_allclose(found, np.log(EVENTS), atol=1e-5)


@pytest.mark.parametrize("error", [3, 1e6], ids=["overshoot", "overflow"])
def test_rough_steps_that_go_wrong_are_not_taken(error):
    start, inverse = np.log(EVENTS) - 0.2, np.diag(error / EVENTS)
    assert_array_equal(approach(poisson_gradient, start, inverse, np.ones(2), 1e-6), start)
