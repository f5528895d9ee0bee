import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import sksurvrate as sr
from sksurvrate.plot import ResidualDisplay
from tests.models.test_residuals import R
from tests.support import WEIGHTS, piped, rossi


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_schoenfeld_residuals_are_scaled_as_in_r():
    X, y = rossi("wing")
    model = sr.CoxPH().fit(X, y)
    display = ResidualDisplay.from_estimator(model, X, y, "age")
    assert_allclose(display.table["residual"][:4], np.array(R["scaled"])[:, 1], rtol=1e-5)
    points, smoother, reference = display.ax_.lines
    assert len(points.get_xdata()) == y["event"].sum()
    assert_allclose(reference.get_ydata(), model.coef_[1])
    assert smoother.get_ydata()[0] > smoother.get_ydata()[-1]  # age protects more and more
    assert display.ax_.get_ylabel() == "Coefficient of age"


def test_the_smoothers_find_what_the_model_misses():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"treated": rng.integers(0, 2, 4000), "u": rng.uniform(-2, 2, 4000)})
    total = rng.exponential(size=4000) / np.exp(0.3 * X["u"] ** 2)
    # The log hazard ratio is 0.5 until time 0.4, and then 0.
    early = 0.4 * np.exp(0.5 * X["treated"])
    y = sr.make_target(np.where(total < early, total * 0.4 / early, 0.4 + total - early))
    model, squared = piped(sr.PiecewiseExpPH(5)), X.assign(u=X["u"] ** 2)
    table = ResidualDisplay.from_estimator(model.fit(squared, y), squared, y, "treated").table
    means = [table["smooth"][table["x"].between(*span)].mean() for span in [(0, 0.3), (0.6, 99)]]
    assert_allclose(means, [0.5, 0], atol=0.15)  # three standard errors
    table = ResidualDisplay.from_estimator(model.fit(X, y), X, y, "u", kind="martingale").table
    assert np.interp(0, table["x"], table["upper"]) < 0 < table["lower"].iloc[[0, -1]].min()


def test_a_covariate_outside_the_model_with_few_values_gets_weighted_means():
    X, y = rossi()
    weight = WEIGHTS * (np.arange(432) > 3)
    model = sr.CoxPH(cov_type="robust").fit(X[["age"]], y, weight)
    options = {"kind": "deviance", "sample_weight": weight}
    display = ResidualDisplay.from_estimator(model, X[["age"]], y, X["fin"], **options)
    values = np.nan_to_num(model.residuals(X[["age"]], y, **options))
    means = np.bincount(X["fin"], weight * values) / np.bincount(X["fin"], weight)
    assert_allclose(display.ax_.lines[1].get_ydata(), means)
    assert (len(display.table), display.ax_.get_xlabel()) == (428, "fin")


def test_a_cause_is_drawn_as_its_own_model_would_be():
    X, y = sr.datasets.make_competing_risks(200, 1, random_state=0)
    model = sr.CompetingRisks(sr.CoxPH()).fit(X, y)
    own = sr.make_target(y["duration"], y["event"] == model.causes_[1])
    found = ResidualDisplay.from_estimator(model, X, y, cause=model.causes_[1])
    assert_allclose(
        found.table, ResidualDisplay.from_estimator(sr.CoxPH().fit(X, own), X, own).table
    )
    with pytest.raises(TypeError, match="cause= is needed"):
        ResidualDisplay.from_estimator(model, X, y)


@pytest.mark.parametrize(
    ("term", "kind", "match"),
    [
        (None, "schoenfeld", "one of the constant terms, 'age'"),
        ("fin:time", "schoenfeld", "one of the constant terms"),
        (None, "martingale", "Give term"),
        ("wing", "martingale", "not numeric"),
        ([1, 2], "martingale", "each of the 432 rows"),
        (np.full(432, np.nan), "martingale", "missing"),
    ],
)
def test_refusals(term, kind, match):
    X, y = rossi("wing")
    model = sr.PiecewiseExpPH([26], time_effects={"fin": "linear"}).fit(X, y)
    with pytest.raises(ValueError, match=match):
        ResidualDisplay.from_estimator(model, X, y, term, kind=kind)
