import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.tree import DecisionTreeRegressor

import sksurvrate as sr
from sksurvrate.datasets import make_survival
from tests.support import WEIGHTS, nobody, rossi


def test_a_poisson_regression_is_the_linear_model():
    X, y = rossi("wing")
    glm = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    model = sr.HazardRegressor(glm, cutpoints=[26]).fit(X, y, WEIGHTS)
    linear = sr.PiecewiseExpPH([26], cov_type="model").fit(X, y, WEIGHTS)
    assert_allclose(model.predict_survival(X, [9, 70]), linear.predict_survival(X, [9, 70]))
    assert_allclose(model.score(X, y), linear.score(X, y))
    assert np.ptp(model.predict(X) - linear.predict(X)) < 1e-7


def test_events_without_exposure_count():
    tree, y = DecisionTreeRegressor(criterion="poisson"), sr.make_target([0, 2, 3, 5], [1, 1, 1, 0])
    model = sr.HazardRegressor(tree, cutpoints=[2], closed="left").fit(nobody(4), y)
    assert_allclose(model.predict_hazard(nobody(1), [1, 2]), [[1 / 6, 2 / 4]], rtol=1e-6)


def test_boosting_finds_what_the_linear_model_misses():
    X, y = make_survival(4000, 1, coef=[1.0], random_state=0)
    X["x0"] = np.sqrt(X["x0"] - X["x0"].min()) * np.where(X.index % 2, 1, -1)
    trees = HistGradientBoostingRegressor(loss="poisson", max_iter=40, max_depth=3)
    boosted, linear = (
        model.fit(X[:3000], y[:3000]).score(X[3000:], y[3000:])
        for model in (sr.HazardRegressor(trees, cutpoints=[1, 4]), sr.PiecewiseExpPH([1, 4]))
    )
    assert boosted > linear + 0.1


def test_other_losses_are_pointed_out():
    with pytest.warns(UserWarning, match="Poisson loss"):
        sr.HazardRegressor(DecisionTreeRegressor(max_depth=1)).fit(*rossi())
    X, y = rossi()
    with pytest.raises(ValueError, match="negative"):
        sr.HazardRegressor(LinearRegression()).fit(X, y).predict_survival(X.assign(age=900))
    with pytest.raises(TypeError, match="statistic"):
        sr.HazardRegressor(PoissonRegressor(solver="newton-cholesky")).bootstrap(X, y)
