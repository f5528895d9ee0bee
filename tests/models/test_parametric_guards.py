"""Input that a parametric law, or a model around it, would otherwise fit wrongly in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import sksurvrate as sr
from sksurvrate._likelihoods.parametric import search
from tests.support import nobody, rossi

X, Y = rossi()


def test_a_level_that_the_subsample_lacks(monkeypatch):
    rng, n = np.random.default_rng(0), 60_000
    X = pd.DataFrame({"x": rng.normal(size=n), "rare": np.isin(range(n), [1, 2, 5, 7, 11, 13, 17])})
    time = rng.weibull(1.3, n) * np.exp(0.5 * X["x"].to_numpy())
    time[rng.random(n) < 0.3] = np.inf
    end = rng.uniform(0, 8, n)
    data = X * 1.0, sr.make_target(np.minimum(time, end), time < end)
    quick = sr.ParametricSurvival("gompertz").fit(*data)
    monkeypatch.setattr(search, "thinned", lambda _: None)
    assert_allclose(quick.coef_, sr.ParametricSurvival("gompertz").fit(*data).coef_, rtol=1e-6)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(ValueError, match="Every event is at the last time"):
        sr.ParametricSurvival("gamma").fit(nobody(3), sr.make_target([1, 2, 3], [0, 0, 1]))
    with pytest.raises(ValueError, match=r"write \[1\]"):
        sr.ParametricSurvival(cure=1).fit(X, Y)
    with pytest.raises(ValueError, match="'fin:age' would act on nothing"):
        sr.ParametricSurvival(time_features=["age"], interactions=[("fin", "age")]).fit(X, Y)
    with pytest.raises(TypeError, match="cannot model one of them"):
        sr.CompetingRisks(sr.ExcessHazard()).fit(X, Y)


def test_a_falling_gompertz_has_a_cured_share_of_its_own():
    rng = np.random.default_rng(0)
    total = rng.exponential(size=3000)
    ends = (total < 1) & (rng.random(3000) < 0.7)
    time = np.where(ends, -np.log1p(-np.minimum(total, 0.999999)), np.inf)
    y = sr.make_target(np.minimum(time, 8), time < 8)
    with pytest.warns(ConvergenceWarning, match="slope is negative"):
        sr.ParametricSurvival("gompertz", cure=True).fit(nobody(3000), y)


def test_times_and_subjects_by_row_are_checked():
    model = sr.DiscreteTimeHazard().fit(X, Y)
    with pytest.raises(ValueError, match="indexes of X and times disagree"):
        model.predict_hazard(X[:2], pd.Series([3, 9], [1, 0]), per_row=True)
    with pytest.raises(ValueError, match="subject"):
        model.predict_survival(X[:2], subject=["a", "a "], start=[0, 5])
