import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor

import sksurvrate as sr
from sksurvrate import plot
from sksurvrate.datasets import make_competing_risks, make_nested_frailty
from tests.support import nobody, piped, rossi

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
    assert legend(display) == [f"x0={a:.3g}, x1={b:.3g}" for a, b in PLAIN[:2].to_numpy()]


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


ROSSI, WEEKS = rossi()
AID = sr.KaplanMeier().fit(ROSSI[["fin"]], WEEKS)


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        (pd.DataFrame({"a": [1.0, 2.0], "b": 5, "c": ["x", "y"]}), ["a=1, c=x", "a=2, c=y"]),
        (pd.DataFrame({"a": [0.12341, 0.12342]}), ["a=0.12341", "a=0.12342"]),
        (pd.DataFrame({"a": [1, 2]}, ["young", "old"]), ["young", "old"]),
        (pd.DataFrame({"a": [1, 1, 2]}, [7, 8, 9]), ["a=1 (row 7)", "a=1 (row 8)", "a=2"]),
        (pd.DataFrame({"_a": ["$1^$", "b"]}), [r" _a=\$1^\$", " _a=b"]),
        (pd.DataFrame(np.eye(2).repeat(2, 1)), ["x0=1, x1=1, x2=0, ...", "x0=0, x1=0, x2=1, ..."]),
        (pd.DataFrame({"a": [3]}), ["a=3"]),
        (nobody(1), ["PiecewiseExpPH"]),
    ],
)
def test_legends_name_what_differs(rows, names):
    model = sr.PiecewiseExpPH([]).fit(nobody(len(Y)), Y)
    assert legend(plot.SurvivalDisplay.from_estimator(model, rows, [1, 2], level=None)) == names


def test_numbers_at_risk_stand_under_their_ticks_and_inside_the_figure():
    display = plot.SurvivalDisplay.from_estimator(AID, AID.groups_[::-1], at_risk=True)
    ticks, ax = [0, 10, 20, 30, 40, 50], display.ax_
    assert (legend(display), list(ax.get_xticks())) == (["fin=1", "fin=0"], ticks)
    expected = ["At risk"]
    for fin in (1, 0):
        weeks = WEEKS["duration"][ROSSI["fin"] == fin]
        expected += [f"fin={fin}", *(str((weeks >= tick).sum()) for tick in ticks)]
    assert [text.get_text() for text in ax.texts] == expected
    boxes = [text.get_window_extent() for text in ax.texts]
    assert min(min(box.x0, box.y0) for box in boxes) >= 0
    assert max(box.y1 for box in boxes) <= ax.xaxis.label.get_window_extent().y0 + 1
    assert_allclose((boxes[-1].x0 + boxes[-1].x1) / 2, ax.transData.transform((50, 0))[0], atol=1)
    chosen = plot.SurvivalDisplay.from_estimator(AID, AID.groups_, at_risk=[26]).at_risk
    assert chosen["at_risk"].sum() == (WEEKS["duration"] >= 26).sum()


def test_a_model_is_drawn_over_the_estimate_in_its_colours():
    model = sr.ParametricSurvival().fit(ROSSI[["fin"]], WEEKS)
    ax = plot.SurvivalDisplay.from_estimator(AID, AID.groups_).ax_
    display = plot.SurvivalDisplay.from_estimator(model, AID.groups_, [0, 200], level=None, ax=ax)
    assert legend(display)[1:3] == ["fin=1", "fin=0 [ParametricSurvival]"]
    assert [line.get_color() for line in ax.lines[2:]] == [
        line.get_color() for line in ax.lines[:2]
    ]
    assert [line.get_linestyle() for line in ax.lines] == ["-", "-", "--", "--"]
    assert ax.get_ylim()[0] < display.table["survival"].min()
    with pytest.raises(TypeError, match="Draw a KaplanMeier"):
        plot.SurvivalDisplay.from_estimator(model, AID.groups_, at_risk=True)


def test_each_groups_curve_and_band_stop_with_its_follow_up():
    rows, y = pd.DataFrame({"arm": list("aaabb")}), sr.make_target([1, 2, 3, 1, 9], [1, 0, 1, 1, 0])
    ax = plot.SurvivalDisplay.from_estimator(sr.KaplanMeier().fit(rows, y), None).ax_
    assert [line.get_xydata()[-1].tolist() for line in ax.lines] == [[3, 0], [9, 0.5]]
    assert [band.get_paths()[0].vertices[:, 0].max() for band in ax.collections] == [3, 9]


def test_aalen_johansen_curves():
    model = sr.KaplanMeier().fit(nobody(300), CAUSES)
    display = plot.IncidenceDisplay.from_estimator(model, model.groups_)
    times, drawn = display.ax_.lines[1].get_data()
    assert_allclose(drawn, model.predict_cumulative_incidence(nobody(1), times)[0, 2])
    assert (legend(display), len(display.ax_.collections)) == (["cause 1", "cause 2"], 2)


def test_average_hazards_integrate_to_the_curve():
    table = plot.HazardDisplay.from_estimator(AID, times=[0, 13, 52]).table.query("row == 1")
    at_ends = AID.predict_cumulative_hazard(AID.groups_, [13, 52])[1]
    assert_allclose(np.cumsum(table["hazard"][:2] * [13, 39]), at_ends)
    assert_allclose(
        np.exp(-13 * table["upper"].iloc[0]), AID.survival_table(AID.groups_[1:], [13])["lower"]
    )


def test_a_parametric_hazard_has_a_band():
    model = sr.ParametricSurvival("exponential").fit(nobody(432), WEEKS)
    table = plot.HazardDisplay.from_estimator(model, nobody(1)).table
    rate = WEEKS["event"].sum() / WEEKS["duration"].sum()
    assert_allclose(table["upper"], rate * np.exp(1.959964 / WEEKS["event"].sum() ** 0.5), 1e-6)


@pytest.mark.parametrize("spread", [1.1, 1.5, 1.9, 2.4, 2.6, 5, 100])
def test_a_forest_plot_has_numbers_on_both_sides_of_one(spread):
    limits = {"se": 0.1, "hazard_ratio": 1.0, "lower": 1 / spread, "upper": spread}
    ax = plot.CoefficientDisplay(pd.DataFrame(limits, pd.Index(["x"], name="term"))).plot().ax_
    low, high = ax.get_xlim()
    shown = [tick for tick in ax.get_xticks() if low <= tick <= high]
    assert min(shown) < 1 < max(shown)
