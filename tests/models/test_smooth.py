"""Smooth terms against mgcv, a numerical marginal likelihood, and known curves."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import sksurvrate as sr
from sksurvrate._design.splines import Spline
from sksurvrate.plot import EffectDisplay

MGCV = json.loads((Path(__file__).parents[1] / "reference" / "smooth.json").read_text())
DATA = pd.DataFrame(MGCV["data"])
X, Y = DATA[["a", "b", "x"]], sr.make_target(DATA.time, DATA.event)
CUTS = np.arange(1, 12) / 4
BOTH = {"smooth_features": ["a", "b"]}


def simulate(log_risk, seed=0):
    life = np.random.default_rng(seed).exponential(np.exp(-np.asarray(log_risk)))
    return sr.make_target(np.minimum(life, 2), life < 2)


@pytest.mark.parametrize(
    ("name", "model", "tolerance"),
    [
        ("free", sr.PiecewiseExpPH(CUTS, **BOTH), 1e-3),
        ("auto", sr.PiecewiseExpPH(CUTS, smoothing="auto", **BOTH), 1e-3),
        ("auto", sr.MultiplicativeHazard(cutpoints=CUTS, smoothing="auto", **BOTH), 1e-3),
        (
            "logit",
            sr.DiscreteTimeHazard(cutpoints=[*CUTS, 3.00005], smoothing="auto", **BOTH),
            1e-3,
        ),
        # Exact REML also follows how the information moves with the penalty.
        ("reml", sr.PiecewiseExpPH(CUTS, smoothing="auto", **BOTH), 1e-2),
        ("cox", sr.CoxPH("breslow", **BOTH), 1e-2),
    ],
)
def test_matches_mgcv(name, model, tolerance):
    expected, model = MGCV[name], model.fit(X, Y)
    table = model.effect_table("a", MGCV["values"], reference=0)
    assert_allclose(table["coef"], expected["coef"], atol=tolerance)
    assert_allclose(table["se"], expected["se"], rtol=3 * tolerance)
    assert_allclose(model.smooth_summary()["edf"], expected["edf"], rtol=3 * tolerance)
    # mgcv's test has a fractional rank, and ours rounds it up.
    assert_allclose(model.smooth_summary()["statistic"], expected["statistic"], rtol=0.02)
    assert_allclose(model.summary()[["coef", "se"]], [expected["x"]], atol=tolerance)
    if name in ("auto", "logit"):
        assert_allclose(model.smoothing_, expected["sp"], rtol=3 * tolerance)


def test_a_smooth_time_effect_matches_mgcv_and_the_predictions():
    model = sr.PiecewiseExpPH(CUTS, time_effects={"x": "smooth"}).fit(X[["x"]], Y)
    times = np.append(CUTS, 3)
    table = model.effect_table("x", times)
    assert_allclose(table["coef"], MGCV["timed"]["coef"], atol=0.01)
    assert_allclose(table["se"], MGCV["timed"]["se"], rtol=0.02)
    assert_allclose(model.smooth_summary().loc["x", "edf"], MGCV["timed"]["edf"], rtol=0.02)
    hazard = model.predict_hazard(pd.DataFrame({"x": [0, 1]}), times)
    assert_allclose(table["hazard_ratio"], hazard[1] / hazard[0])
    assert model.summary().empty


def test_excess_hazard_without_a_background_is_the_piecewise_model():
    options = {"cutpoints": CUTS, "smoothing": "auto", **BOTH}
    excess = sr.ExcessHazard(**options).fit(X.assign(_rate=1e-12 * (1 + X.x)), Y)
    plain = sr.PiecewiseExpPH(**options).fit(X, Y)
    assert_allclose(excess.smoothing_, plain.smoothing_, rtol=1e-3)
    assert_allclose(excess.smooth_summary()["edf"], plain.smooth_summary()["edf"], rtol=1e-3)


@pytest.mark.parametrize("strata", [None, "x"])
def test_the_chosen_smoothing_maximizes_the_laplace_approximation(strata):
    def evidence(smoothing):
        table = sr.PiecewiseExpPH(CUTS, smoothing=smoothing, strata=strata).fit(frame, Y)
        steps, total = np.diff(np.eye(12), axis=0), table.log_likelihood_
        cells = table.baseline_table()
        for hazard, exposure in zip(
            *(cells[c].to_numpy().reshape(-1, 12) for c in ("hazard", "exposure")), strict=True
        ):
            information = np.diag(hazard * exposure) + smoothing * steps.T @ steps
            total -= smoothing / 2 * np.sum(np.diff(np.log(hazard)) ** 2)
            total += (11 * np.log(smoothing) - np.linalg.slogdet(information)[1]) / 2
        return total

    frame = X[[strata] if strata else []]
    best = sr.PiecewiseExpPH(CUTS, smoothing="auto", strata=strata).fit(frame, Y).smoothing_
    assert evidence(best) > max(evidence(best * 1.1), evidence(best / 1.1))


def test_strata_share_a_smoothing_in_discrete_time_too():
    twice, y = pd.DataFrame({"copy": np.repeat([0, 1], len(X))}), np.tile(Y, 2)
    model = sr.DiscreteTimeHazard(cutpoints=[*CUTS, 3.00005], smoothing="auto")
    once = model.fit(X[[]], Y).smoothing_
    assert_allclose(model.set_params(strata="copy").fit(twice, y).smoothing_, once, rtol=1e-2)


@pytest.mark.filterwarnings("ignore:Under a penalty")
def test_the_proportionality_test_keeps_the_chosen_penalties():
    auto = sr.PiecewiseExpPH(CUTS, smoothing="auto").fit(X, Y)
    fixed = sr.PiecewiseExpPH(CUTS, smoothing=auto.smoothing_).fit(X, Y)
    assert_allclose(*(sr.proportionality_test(m, X, Y) for m in (auto, fixed)), rtol=1e-5)
    table = sr.proportionality_test(sr.CoxPH(**BOTH).fit(X, Y), X, Y, form="linear")
    assert list(table.index) == ["x", "all"]
    assert_allclose(table["df"], 1, atol=0.02)


def test_a_straight_effect_mostly_comes_back_as_the_plain_fit():
    frame, straight = pd.DataFrame({"a": np.random.default_rng(99).normal(size=500)}), 0
    for seed in range(20):
        y = simulate(0.5 * frame.a, seed)
        smooth, plain = (sr.CoxPH(smooth_features=f).fit(frame, y) for f in (["a"], None))
        if smooth.smooth_summary().loc["a", "edf"] < 1.005:
            straight += 1
            tables = [m.effect_table("a", [-2, 1], reference=0) for m in (smooth, plain)]
            assert_allclose(*tables, rtol=5e-3)
    # The marginal likelihood is highest at no bend at all in about two samples of three.
    assert straight >= 10


def test_a_skewed_covariate_keeps_its_curve_in_the_tail():
    frame = pd.DataFrame({"a": np.random.default_rng(1).lognormal(0, 1.5, 8000)})
    model = sr.PiecewiseExpPH(smooth_features="a").fit(frame, simulate(0.5 * np.log(frame.a)))
    values = np.array([0.1, 0.3, 3, 10, 30])
    assert_allclose(
        model.effect_table("a", values, reference=1)["coef"], np.log(values) / 2, atol=0.15
    )


@given(st.integers(3, 200), st.floats(0.1, 2.5), st.integers(0, 99))
def test_bends_cost_their_weighted_curvature_and_go_on_straight(n, skew, seed):
    rng = np.random.default_rng(seed)
    spline = Spline.learn("a", rng.lognormal(0, skew, n))
    coef, knots, cost = rng.normal(size=spline.n_bends), spline.knots, 0
    for start, gap in zip(knots, np.diff(knots), strict=False):
        at = np.linspace(0, 1, 4)
        curvature = np.polynomial.Polynomial.fit(
            at, spline.bends(start + gap * at) @ coef, 3
        ).deriv(2)
        cost += quad(curvature**2, 0, 1)[0]
    assert_allclose(cost, coef @ coef, rtol=1e-5)
    beyond = spline.bends(knots[-1] * np.array([1.0, 2, 3])) @ coef
    assert_allclose(beyond[1], beyond[::2].mean(), atol=1e-8)


def test_units_and_the_scale_of_sampling_weights_do_not_matter():
    model = sr.PiecewiseExpPH(CUTS, smoothing="auto", cov_type="robust", **BOTH)
    weight = 1 + np.arange(len(X)) % 3
    expected = model.fit(X, Y, weight).effect_table("a", [-1, 1])[["coef", "se"]]
    model.fit(X.assign(a=2000 + 1e4 * X.a), Y, 1e4 * weight)
    assert_allclose(model.effect_table("a", [-8000, 12000])[["coef", "se"]], expected, rtol=1e-4)


def test_splines_sit_among_factors_and_survive_pickling_and_the_bootstrap():
    frame = X.assign(g=np.array(list("pqrst"))[np.arange(len(X)) % 5])[["g", "a", "x", "b"]]
    dummies = pd.get_dummies(frame, drop_first=True, dtype=float)
    model = sr.PiecewiseExpPH(CUTS, time_effects={"x": "smooth"}, **BOTH)
    expected = model.fit(dummies, Y).predict_survival(dummies[:5], [1, 2])
    model = pickle.loads(pickle.dumps(model.fit(frame, Y)))
    assert_allclose(model.predict_survival(frame[:5], [1, 2]), expected, rtol=1e-6)
    assert list(model.smooth_summary().index) == ["a", "x", "b"]
    assert_allclose(model.effect_table("g", list("qrst"))["se"], model.summary()["se"])
    drawn = sr.bootstrap(model, frame, Y, n_resamples=4, random_state=0)
    assert list(drawn.estimate.index) == list(model.summary().index)


def test_automatic_smoothing_scores_a_period_that_was_empty_in_training():
    train, test = sr.make_target([1, 1, 3, 3, 4, 4], [1, 0, 1, 0, 1, 0]), sr.make_target([2])
    frame = pd.DataFrame(index=range(6))
    with pytest.warns(UserWarning, match="smoothing='auto'"):
        sr.DiscreteTimeHazard().fit(frame, train).score(frame[:1], test)
    model = sr.DiscreteTimeHazard(smoothing="auto").fit(frame, train)
    assert np.isfinite(model.score(frame[:1], test))


def test_the_display_draws_the_table():
    model = sr.CoxPH(smooth_features="a", time_effects={"x": "smooth"}).fit(X, Y)
    for column, label in (("a", "a"), ("x", "Time")):
        display = EffectDisplay.from_estimator(model, column)
        x, ratio = display.ax_.lines[0].get_data()
        assert_allclose(ratio, model.effect_table(column, x)["hazard_ratio"])
        assert display.ax_.get_xlabel() == label
    model = sr.CoxPH().fit(X.assign(x=np.where(X.x, "yes", "no")), Y)
    levels = EffectDisplay.from_estimator(model, "x", ["no", "yes"]).ax_.lines[0].get_ydata()
    assert_allclose(levels, [1, model.summary().loc["x[yes]", "hazard_ratio"]])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sr.CoxPH(smooth_features="x"), "fewer than three"),
        (sr.CoxPH(smooth_features="a", categorical_features="a"), "is a factor"),
        (sr.CoxPH(smooth_features="a", strata="a"), "another role"),
        (sr.CoxPH(smooth_features="a", time_effects="a"), "in both"),
        (sr.PiecewiseExpPH(smoothing="best"), "'auto' or a number"),
        (sr.PiecewiseExpPH(smoothing="auto", baseline="log"), "needs baseline='free'"),
        (sr.NestedFrailty(cluster="b", smoothing="auto"), "smoothing"),
        (sr.NestedFrailty(cluster="b", time_effects={"x": "smooth"}), "time_effects"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)
