import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

import sksurvrate as sr
from sksurvrate._likelihoods import profile
from sksurvrate.datasets import load_heart, make_survival
from tests.support import (
    CUTS,
    MAIN,
    WEIGHTS,
    R,
    assert_matches_r,
    assert_same_fit,
    nobody,
    piped,
    rossi,
    sides,
)


@pytest.mark.parametrize("route", [lambda model: model, piped], ids=["direct", "pipeline"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain", {}),
        ("strata", {"strata": "wing"}),
        ("by_interval", {"time_effects": ["fin"]}),
        ("trends", {"time_effects": {"fin": "linear", "age": "log"}}),
        ("constant", {"baseline": "constant"}),
        ("linear", {"baseline": "linear"}),
        ("log", {"baseline": "log"}),
        ("log_with_trend", {"baseline": "log", "time_effects": {"age": "linear"}}),
    ],
)
def test_matches_survsplit_and_glm(name, options, route):
    X, y = rossi(*(["wing"] if "strata" in options else []))
    model = route(sr.PiecewiseExpPH(CUTS, **options)).fit(X, y)
    assert_matches_r(model[-1] if route is piped else model, R[name])
    assert_allclose(model.score(X, y) * len(y), R[name]["loglik"])


def test_factors_interactions_and_weights_match_glm():
    X, y = rossi("wing")
    model = sr.PiecewiseExpPH(CUTS, reference={"wing": "north"}, interactions=[("wing", "age")])
    assert_matches_r(
        model.set_params(cov_type="model").fit(X[["age", "wing"]], y, WEIGHTS), R["factors"]
    )
    assert list(model.coef_names_) == [
        "age",
        "wing[east]",
        "wing[west]",
        "wing[east]:age",
        "wing[west]:age",
    ]


def test_start_stop_rows_match_glm():
    assert_matches_r(
        sr.PiecewiseExpPH([30, 100, 365]).fit(*load_heart(return_X_y=True)), R["heart"]
    )


def test_baseline_table_and_criteria_match_glm():
    model = sr.PiecewiseExpPH(CUTS).fit(*rossi())
    table, (coef, se) = model.baseline_table(0.9), np.array(list(R["plain_baseline"].values()))
    limits = np.exp(coef[:, None] + 1.644853627 * np.outer(se, [0, -1, 1]))
    assert_allclose(table[["hazard", "lower", "upper"]], limits, rtol=1e-6)
    assert_allclose(table["exposure"], R["episodes"]["time"])
    assert_allclose(table["survival"], np.exp(-13 * np.cumsum(np.exp(coef))), rtol=1e-6)
    assert table["stop"].tolist() == [*CUTS, 52]
    assert_allclose(
        [model.aic_, model.bic_], -2 * R["plain"]["loglik"] + 7 * np.array([2, np.log(114)])
    )


def test_ties_of_every_kind_worked_on_paper():
    # Events at time 0, at entry, and on the cut; a censoring on the cut; an entry on the cut.
    y = sr.make_target([0, 1, 2, 2, 5, 4], [1, 1, 1, 0, 1, 0], entry=[0, 1, 0, 0, 2, 1])
    for closed, rates in [("right", [3 / 5, 1 / 5]), ("left", [2 / 5, 2 / 5])]:
        model = sr.PiecewiseExpPH([2], closed=closed)
        assert_allclose(model.fit(nobody(6), y).baseline_hazard_, rates)
        assert_allclose(
            piped(model).fit(nobody(6), y).score(nobody(6), y), model.score(nobody(6), y)
        )


@given(st.integers(0, 1000), sides)
def test_weights_splitting_and_order_change_nothing(seed, closed):
    rng = np.random.default_rng(seed)
    X, y = make_survival(80, 2, random_state=seed)
    exit, weight = np.ceil(y["duration"]), rng.integers(0, 3, 80)
    entry = np.floor(exit * rng.choice([0, 0.5], 80))
    model = sr.PiecewiseExpPH([2, 5], closed=closed, alpha=0.1)
    model.fit(X, sr.make_target(exit, y["event"], entry=entry), weight)

    rows = rng.permutation(np.repeat(np.arange(80), weight))
    middle = rng.uniform(entry[rows], exit[rows])
    halves = sr.make_target(
        np.r_[middle, exit[rows]],
        np.r_[0 * rows, y["event"][rows]],
        entry=np.r_[entry[rows], middle],
    )
    assert_same_fit(model, piped(model).fit(X.iloc[np.r_[rows, rows]], halves)[-1])


@pytest.mark.parametrize("seen", [0, 8], ids=["unseen", "barely seen"])
def test_a_large_fit_does_not_depend_on_its_thinned_start(seen, monkeypatch):
    X, y = make_survival(60_000, 3, random_state=0)
    rare = (np.arange(len(X)) % 1200 == 1) * 1.0  # the thinning keeps every twelfth row
    rare[: 12 * seen : 12] = 1
    X = X.assign(rare=rare)
    fits = {
        model: model.fit(X, y).summary()
        for model in (sr.PiecewiseExpPH(8), sr.CoxPH(), sr.ParametricSurvival())
    }
    monkeypatch.setattr(profile, "_MIN_EVENTS_TO_THIN", np.inf)
    for model, thinned in fits.items():
        assert_allclose(
            model.fit(X, y).summary()[["coef", "se"]], thinned[["coef", "se"]], rtol=1e-6
        )


def test_penalties_match_a_direct_maximization():
    X, y = rossi()
    episodes = piped(sr.PiecewiseExpPH(CUTS))[:2].fit_transform(X, y)
    design = np.hstack([np.eye(4)[episodes["_interval"].cat.codes], episodes[MAIN]])
    differences = np.diff(np.eye(4, 7), axis=0)
    penalty = 30 * differences.T @ differences + np.diag([0] * 4 + [8] * 3)

    def expected(point):
        return episodes["_exposure"].to_numpy() * np.exp(design @ point)

    def score(point):
        return (episodes["_event"].to_numpy() - expected(point)) @ design - penalty @ point

    point = optimize.root(score, [-4] * 4 + [0] * 3, tol=1e-13).x
    information = (design.T * expected(point)) @ design
    covariance = np.linalg.inv(information + penalty)
    model = sr.PiecewiseExpPH(CUTS, alpha=8, smoothing=30).fit(X, y)
    assert_allclose(np.r_[np.log(model.baseline_hazard_), model.coef_], point, rtol=1e-7)
    assert_allclose(model.covariance_, covariance[4:, 4:], rtol=1e-5)
    assert_allclose(model.df_, np.trace(covariance @ information), rtol=1e-6)
    assert_allclose(model.log_likelihood_, model.score(X, y) * len(y))


def test_endless_smoothing_is_a_constant_baseline():
    assert_matches_r(sr.PiecewiseExpPH(CUTS, smoothing=1e14).fit(*rossi()), R["constant"])


def test_an_interval_without_events_has_rate_zero():
    X, y = rossi()
    model = sr.PiecewiseExpPH([13.2, 13.8]).fit(X, y)
    assert model.baseline_hazard_[1] == 0
    assert np.isfinite(model.summary()).all(axis=None)
    held_out = sr.make_target([13.5], [1])
    with pytest.warns(UserWarning, match=r"\(13.2, 13.8\].*smoothing"):
        assert model.score(X[:1], held_out) == -np.inf
    assert np.isfinite(model.set_params(smoothing=1).fit(X, y).score(X[:1], held_out))


def test_events_without_any_exposure_are_refused():
    with pytest.raises(ValueError, match=r"\[5, inf\) has events but no exposure"):
        sr.PiecewiseExpPH([5], closed="left").fit(nobody(2), sr.make_target([2, 5]))


def test_outer_cuts_are_dropped_and_a_gap_is_joined():
    y = sr.make_target([4, 5, 9, 12], [1, 0, 1, 1], entry=[3, 3, 8, 8])
    with pytest.warns(UserWarning, match=r"\(5, 8\].*joins"):
        model = sr.PiecewiseExpPH([1, 3, 5, 8, 12, 20]).fit(nobody(4), y)
    assert (model.origin_, model.cutpoints_.tolist(), model.times_.tolist()) == (3, [8], [8, 12])
    assert_allclose(model.baseline_hazard_, [1 / 3, 2 / 5])
    assert_allclose(model.predict_cumulative_hazard(nobody(1), [1, 3, 6]), [[0, 0, 1]])


def test_a_stratum_has_no_rate_where_it_has_no_exposure():
    X, y = pd.DataFrame({"s": list("aabb")}), sr.make_target([1, 4, 1, 2])
    model = sr.PiecewiseExpPH([2], strata="s").fit(X, y)
    assert_allclose(model.baseline_hazard_, [[1 / 3, 1 / 2], [2 / 3, np.nan]])
    with pytest.warns(UserWarning, match="NaN"):
        assert_allclose(model.predict_cumulative_hazard(X[3:], [2, 3]), [[4 / 3, np.nan]])
    with pytest.warns(UserWarning, match="s=b"):
        assert np.isnan(model.score(X[3:], y[1:2]))


def test_a_constant_column_is_collinear_with_the_baseline():
    X, y = rossi()
    with pytest.warns(UserWarning, match="'one'.*collinear"):
        model = sr.PiecewiseExpPH(CUTS).fit(X.assign(one=0.1), y)
    assert_allclose(model.coef_, [*R["plain"]["coef"], 0], rtol=1e-6)


def test_a_continuous_covariate_that_separates_is_named():
    y = sr.make_target(np.arange(1.0, 21))
    with pytest.warns(ConvergenceWarning, match="'rank' runs to infinity"):
        sr.CoxPH().fit(pd.DataFrame({"rank": np.arange(20.0)}), y)


def test_a_huge_but_finite_effect_is_found():
    X = pd.DataFrame({"ill": np.repeat([0, 1], [2000, 4])})
    y = sr.make_target(np.where(X["ill"], 1e-5, 10), X["ill"] | (X.index < 5))
    assert_allclose(sr.PiecewiseExpPH([]).fit(X, y).coef_, np.log(1e5 / (5 / 20_000)))


def test_a_shaped_baseline_reports_glms_intercept_and_slope():
    table = sr.PiecewiseExpPH(CUTS, baseline="linear").fit(*rossi()).parameter_table()
    assert table.index.tolist() == ["intercept", "slope"]
    assert_allclose(table[["estimate", "se"]].T, list(R["gompertz_steps"].values()), rtol=1e-6)
    assert sr.PiecewiseExpPH(CUTS).fit(*rossi()).parameter_table().empty
