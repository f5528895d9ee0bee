"""A generalized gamma whose likelihood rises for ever with its shape."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import sksurvrate as sr
from tests.support import nobody

N = 40
UNIFORM = (np.arange(N) + 0.5) / N


@pytest.mark.parametrize(("sign", "limit"), [(1, "infinity"), (-1, "minus infinity")])
def test_the_climb_ends_near_the_limiting_law_and_says_so(sign, limit):
    time = UNIFORM**sign
    with pytest.warns(ConvergenceWarning, match=f"shape runs to {limit}.*'weibull'"):
        model = sr.ParametricSurvival("generalized_gamma").fit(nobody(N), sr.make_target(time))
    assert model.n_iter_ < 40
    # In the limit, the distance in log time from the most extreme event is exponential.
    distance = np.log(UNIFORM.max() / UNIFORM)
    highest = -N * (np.log(distance.mean()) + 1) - np.log(time).sum()
    assert highest - 0.1 < model.log_likelihood_ < highest


def test_it_is_also_named_beside_a_cured_share():
    y = sr.make_target(np.append(UNIFORM, np.full(N, 5)), np.arange(2 * N) < N)
    with pytest.warns(ConvergenceWarning, match="shape runs to infinity"):
        sr.ParametricSurvival("generalized_gamma", cure=True).fit(nobody(2 * N), y)
