"""Frailty on tables, profile limits and Kendall's tau."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import sksurvrate as sr
from sksurvrate._likelihoods.frailty.dependence import kendall_taus
from sksurvrate._likelihoods.frailty.laws import LAWS
from sksurvrate._likelihoods.frailty.quadrature import Frailty
from sksurvrate._likelihoods.frailty.rising import rising
from sksurvrate.datasets import load_cgd, load_ghana_kenya, make_nested_frailty
from tests.support import ROOT, assert_same_fit

R = json.loads((ROOT / "tests/reference/surveys.json").read_text())
X, Y = make_nested_frailty(20, 4, 4, hazards=[0.3, 0.1, 0.1], random_state=0)


def test_a_cluster_for_each_cell_is_glm_nb():
    cells, deaths = load_ghana_kenya(return_X_y=True)
    cells, expected = cells.assign(cell=cells.index), R["negative_binomial"]
    model = sr.NestedFrailty("cell", time="age", exposure="months").fit(cells, deaths)
    assert_allclose(np.r_[np.log(model.baseline_hazard_), model.coef_], expected["coef"], rtol=1e-6)
    assert_allclose(model.frailty_variance_, expected["variance"], rtol=1e-5)
    assert_allclose(model.predict_events(cells), expected["fitted"], rtol=1e-6)
    shape = 1 / expected["variance"]
    smoothed = (shape + deaths) / (shape + np.array(expected["fitted"]))
    assert_allclose(model.predict_frailty(cells), smoothed, rtol=1e-6)
    with pytest.raises(ValueError, match="a table lacks"):
        model.set_params(truncated=True).fit(cells, deaths)


def test_a_table_gives_the_fit_of_the_rows_that_it_sums():
    rows = X[["cluster", "subcluster"]].assign(high=X["x0"] > 0)
    episodes = sr.IntervalSplitter([1, 4]).fit_transform(rows, Y)
    table = (
        episodes.assign(years=episodes["_stop"] - episodes["_start"], age=episodes["_time"])
        .groupby([*rows, "age"], as_index=False)[["years", "_event"]]
        .sum()
    )
    deaths = table.pop("_event")
    direct = sr.NestedFrailty("cluster", "subcluster", cutpoints=[1, 4]).fit(rows, Y)
    model = sr.NestedFrailty("cluster", "subcluster", time="age", exposure="years")
    assert_same_fit(direct, model.fit(table, deaths))
    assert_allclose(model.predict_frailty(table), direct.predict_frailty(table[list(rows)]), 1e-6)
    assert_allclose(model.score(table, deaths) * len(table), model.log_likelihood_)
    assert sr.bootstrap(model, table, deaths, n_resamples=3, random_state=0).n_failed == 0


@pytest.mark.parametrize("low", [1e-5, 0.00100001, 0.3, 50])
def test_counts_need_not_be_whole(low):
    events = np.array([0, 0.3, 1, 2.5, 999.5, 1000.5, 1e5 + 0.25])
    exact = special.gammaln(1 / low + events) - special.gammaln(1 / low) + events * np.log(low)
    here, up, down = (rising(events, low * np.exp(step)) for step in (0, 1e-4, -1e-4))
    assert_allclose(here[0], exact, rtol=1e-9, atol=1e-9)
    assert_allclose(here[1:], (up - down)[:2] / 2e-4, rtol=1e-6, atol=1e-7)


def test_profile_limits_of_a_shared_gamma_are_those_of_r():
    X, y = load_cgd(return_X_y=True)
    limits = sr.profile_limits(sr.NestedFrailty("id", cutpoints=[]), X[["id", "treat", "age"]], y)
    assert_allclose(limits.loc["id"], R["profile"], rtol=1e-5)


def test_a_lower_limit_reaches_zero_where_the_test_of_that_level_is_on_the_edge():
    model = sr.make_survival_pipeline(
        sr.IntervalSplitter([1, 4]), sr.NestedFrailty("cluster", "subcluster")
    )
    summary = model.fit(X, Y).frailty_summary()
    name, edge = summary["p"].idxmax(), 2 * summary["p"].max()
    wide, narrow = (sr.profile_limits(model, X, Y, level=1 - edge * k) for k in (0.99, 1.01))
    assert wide.loc[name, "lower"] == 0 < narrow.loc[name, "lower"] < 0.01
    assert (wide["upper"] > narrow["upper"]).all()
    with pytest.raises(TypeError, match="NestedFrailty"):
        sr.profile_limits(sr.CoxPH(), X, Y)


@pytest.mark.parametrize("variance", [1e-7, 0.01, 0.7, 30])
def test_tau_of_one_level_in_closed_form(variance):
    assert_allclose(
        kendall_taus(Frailty(LAWS["gamma"], variance, 0)), variance / (variance + 2), rtol=1e-5
    )
    a = 2 / max(variance, 0.01)
    inverse_gaussian = 1 / 2 - a / 2 + a * a / 2 * np.exp(a) * special.exp1(a)
    assert_allclose(
        kendall_taus(Frailty(LAWS["inverse_gaussian"], 2 / a, 0)), inverse_gaussian, 1e-6
    )


@pytest.mark.parametrize("law", LAWS)
def test_tau_of_two_levels_is_that_of_simulated_lifetimes(law):
    rng, n = np.random.default_rng(0), 60_000
    v = np.tile(LAWS[law].quantile((np.arange(300) + 0.5) / 300, 1.5), n // 300)
    w = rng.gamma(1 / 0.8, 0.8, (2, n))
    child, sibling, neighbour = rng.exponential(size=(3, n)) / (v * w[[0, 0, 1]])
    simulated = [stats.kendalltau(child, other)[0] for other in (neighbour, sibling)]
    assert_allclose(kendall_taus(Frailty(LAWS[law], 1.5, 0.8)), simulated, atol=0.008)


def test_tau_is_the_last_column():
    summary = sr.NestedFrailty("cluster", "subcluster", cutpoints=[]).fit(X, Y).frailty_summary()
    tau = kendall_taus(Frailty(LAWS["gamma"], *summary["variance"]))
    pd.testing.assert_series_equal(
        summary.iloc[:, -1], pd.Series(tau, summary.index, name="kendall_tau")
    )
