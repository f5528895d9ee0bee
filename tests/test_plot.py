import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor

import sksurvrate as sr
from sksurvrate import plot
from sksurvrate.datasets import make_competing_risks, make_nested_frailty
from tests.support import piped

X, Y = make_nested_frailty(20, 5, 3, random_state=0)
PLAIN = X[["x0", "x1"]]
CAUSES = make_competing_risks(300, 2, random_state=0)[1]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(display):
    display.figure_.canvas.draw()
    assert display.ax_.get_xlabel()
    assert display.ax_.get_ylabel()
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("model", "n_bands"),
    [
        (piped(sr.PiecewiseExpPH(2)), 2),
        (sr.CoxPH(), 2),
        (sr.DiscreteTimeHazard(cutpoints=3), 2),
        (sr.CompetingRisks(), 2),
        (sr.HazardRegressor(PoissonRegressor()), 0),
    ],
)
def test_survival_and_hazard_draw_the_predictions(model, n_bands):
    display = plot.SurvivalDisplay.from_estimator(model.fit(PLAIN, Y), PLAIN[:2], labels=["a", "b"])
    times, drawn = display.ax_.lines[1].get_data()
    assert_allclose(drawn, model.predict_survival(PLAIN[:2], times)[1])
    assert (legend(display), len(display.ax_.collections)) == (["a", "b"], n_bands)

    display = plot.HazardDisplay.from_estimator(model, PLAIN[:2])
    times, drawn = map(np.asarray, display.ax_.lines[1].get_data())
    assert_allclose(drawn[:-1], model.predict_hazard(PLAIN[:2], times[1:])[1])
    assert legend(display) == ["row 0", "row 1"]


def test_the_baseline_is_the_hazard_at_zero_with_the_same_band():
    model = sr.PiecewiseExpPH([1, 4]).fit(PLAIN, Y)
    baseline = plot.HazardDisplay.from_estimator(model, log=True)
    at_zero = plot.HazardDisplay.from_estimator(model, PLAIN[:1] * 0, [0, 1, 4, 10])
    columns = ["time", "hazard", "lower", "upper"]
    assert_allclose(baseline.table[columns], at_zero.table[columns])
    assert legend(baseline) == ["baseline"]


@pytest.mark.parametrize("level", [0.95, None])
def test_incidence(level):
    model = sr.CompetingRisks(cutpoints=2).fit(PLAIN, CAUSES)
    display = plot.IncidenceDisplay.from_estimator(model, PLAIN, [1, 5], average=True, level=level)
    expected = model.predict_cumulative_incidence(PLAIN, [1, 5]).mean(axis=0)[1:]
    assert_allclose([line.get_ydata() for line in display.ax_.lines], expected)
    assert legend(display) == ["cause 1", "cause 2"]
    assert legend(plot.HazardDisplay.from_estimator(model)) == ["cause 1", "cause 2"]


def test_coefficients():
    model = sr.CompetingRisks(cutpoints=2).fit(PLAIN, CAUSES)
    display = plot.CoefficientDisplay.from_estimator(model)
    drawn = np.concatenate([bars[0].get_xdata() for bars in display.ax_.containers]).astype(float)
    assert_allclose(drawn, model.summary()["hazard_ratio"])
    assert legend(display) == ["1", "2"]


@pytest.mark.parametrize(("of", "every"), [("cluster", 15), ("subcluster", 3)])
def test_frailties(of, every):
    model = sr.NestedFrailty("cluster", "subcluster", cutpoints=2).fit(X, Y)
    display = plot.FrailtyDisplay.from_estimator(model, of=of)
    assert_allclose(
        display.ax_.lines[0].get_ydata(), np.sort(model.predict_frailty(X[::every], of))
    )
    assert display.table.eval("lower < frailty < upper").all()
    assert legend(display) == ["posterior mean", "limits"]


def test_cutpoints_on_the_axes_given():
    search, ax = (
        sr.CutpointSearchCV(sr.PiecewiseExpPH(), max_cutpoints=3).fit(PLAIN, Y),
        pyplot.subplots()[1],
    )
    display = plot.CutpointDisplay.from_estimator(search, ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), search.cv_results_["mean_test_score"])
    assert legend(display)[-1] == f"chosen: {search.best_index_}"


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        plot.CoefficientDisplay.from_estimator(sr.CoxPH().fit(PLAIN, Y))


@pytest.mark.parametrize("display", [plot.SurvivalDisplay, plot.HazardDisplay])
def test_a_curve_for_each_of_many_rows_is_refused(display):
    with pytest.raises(ValueError, match="600 curves.*average=True"):
        display.from_estimator(sr.PiecewiseExpPH().fit(PLAIN, Y), PLAIN.iloc[np.arange(600) % 9])
