"""The AUC and Uno's concordance."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.metrics import roc_auc_score

import sksurvrate as sr
from sksurvrate.datasets import load_mgus2, make_competing_risks
from sksurvrate.metrics import concordance_index, cumulative_dynamic_auc, make_auc_scorer
from tests.support import ROOT, piped, rossi

R = json.loads((ROOT / "tests/reference/metrics.json").read_text())
SKSURV = json.loads((ROOT / "tests/reference/sksurv.json").read_text())
DATA, TIMES = load_mgus2().frame, [12, 60.5, 120, 240]
AGE, DEATH = DATA["age"], sr.make_target(DATA["futime"], DATA["death"])


def test_auc_matches_riskregression_at_tied_times_and_by_cause():
    assert_allclose(cumulative_dynamic_auc(DEATH, AGE, TIMES), R["auc"])
    state = np.where(DATA["pstat"], 1, 2 * DATA["death"])
    y = sr.make_target(DATA["ptime"].where(state == 1, DATA["futime"]), state)
    by_cause = [cumulative_dynamic_auc(y, AGE, TIMES, cause=cause) for cause in (1, 2)]
    assert_allclose(by_cause, R["auc_by_cause"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("uno", {}),
        ("uno_horizon", {"horizon": 120}),
        ("uno_strata", {"strata": DATA["sex"]}),
        ("uno_weighted", {"sample_weight": 1 + (np.arange(len(DATA)) % 5) / 4}),
        ("harrell_horizon", {"horizon": 120, "ipcw": False}),
    ],
)
def test_concordance_matches_r(name, options):
    assert_allclose(concordance_index(DEATH, AGE, **{"ipcw": True} | options), R[name])


def test_both_match_scikit_survival_where_no_censoring_ties_with_an_event():
    y = sr.make_target(DATA["futime"] + 0.25 * (DATA["death"] == 0), DATA["death"])
    shifting = DATA[["age"]].to_numpy() + np.outer(DATA["sex"] == "M", [20, 10, 0, -10])
    assert_allclose(cumulative_dynamic_auc(y, AGE, TIMES), SKSURV["auc"])
    held_out = cumulative_dynamic_auc(y[::2], shifting[::2], TIMES, y_train=y)
    assert_allclose(held_out, SKSURV["auc_held_out"])
    assert_allclose(concordance_index(y, AGE, ipcw=True), SKSURV["uno"])
    held_out = concordance_index(y[::2], AGE[::2], ipcw=True, y_train=y, horizon=200.5)
    assert_allclose(held_out, SKSURV["uno_held_out"])


@given(st.lists(st.tuples(*[st.integers(0, top) for top in (4, 2, 3, 3)]), max_size=12))
def test_weights_are_repeated_rows(rows):
    time, event, risk, weight = np.array([(1, 1, 2, 1), (3, 2, 1, 1), *rows]).T
    y, copies = sr.make_target(time, event), np.repeat(np.arange(len(time)), weight)
    for metric in (
        lambda *data, **kw: cumulative_dynamic_auc(*data, [1, 3], cause=1, **kw),
        lambda *data, **kw: concordance_index(*data, ipcw=True, cause=1, **kw),
    ):
        assert_allclose(metric(y, risk, sample_weight=weight), metric(y[copies], risk[copies]))


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 3)), min_size=2, max_size=12))
def test_the_end_of_a_fixed_follow_up_gives_the_ordinary_auc(rows):
    time, risk = np.array(rows).T
    assume(0 < (time <= 3).mean() < 1)
    y = sr.make_target(np.minimum(time, 3) * 0.1, time <= 3)  # 3 * 0.1 is not quite 0.3
    assert_allclose(cumulative_dynamic_auc(y, risk, [0.3]), [roc_auc_score(time <= 3, risk)])


def test_censoring_weights_recover_each_causes_uncensored_values():
    (X, y), (_, whole) = (
        make_competing_risks(20_000, 1, censoring_rate=r, random_state=0) for r in (0.2, 0)
    )
    for cause in (1, 2):
        happened = (whole["event"] == cause) & (whole["duration"] <= 5)
        auc = cumulative_dynamic_auc(y, X["x0"], [5], cause=cause)
        assert_allclose(auc, roc_auc_score(happened, X["x0"]), atol=0.01)
        uno = concordance_index(y, X["x0"], cause=cause, ipcw=True, horizon=5)
        assert_allclose(uno, concordance_index(whole, X["x0"], cause=cause, horizon=5), atol=0.01)


@pytest.mark.parametrize("route", [clone, piped])
def test_the_scorer_follows_an_effect_that_reverses(route):
    rng = np.random.default_rng(0)
    x, (early, late) = rng.normal(size=2000), rng.exponential(size=(2, 2000))
    early, late = 10 * early / np.exp(x), 1 + late * np.exp(2 * x)
    X, time = pd.DataFrame({"x": x}), np.where(early < 1, early, late)
    y = sr.make_target(time)
    model = route(sr.PiecewiseExpPH([1], time_effects=["x"])).fit(X, y)
    expected = [roc_auc_score(time <= t, -model.predict_survival(X, [t])) for t in (1, 3)]
    scorer = pickle.loads(pickle.dumps(make_auc_scorer([1, 3])))
    assert_allclose(scorer(model, X, y), np.mean(expected), rtol=1e-6)
    assert cumulative_dynamic_auc(y, model.predict(X), [3]) < 0.3 < 0.7 < min(expected)


def test_the_scorer_ranks_competing_risks_by_incidence():
    X, y = make_competing_risks(random_state=0)
    model = sr.CompetingRisks(cutpoints=2).fit(X, y)
    incidence = model.predict_cumulative_incidence(X, [2, 5])
    each = [cumulative_dynamic_auc(y, incidence, [2, 5], cause=c).mean() for c in model.causes_]
    assert_allclose(make_auc_scorer([2, 5])(model, X, y), np.mean(each))
    assert_allclose(make_auc_scorer([2, 5], cause=2)(model, X, y), each[1])
    assert_allclose(
        cumulative_dynamic_auc(y, incidence, [2, 5]),
        cumulative_dynamic_auc(y, model.predict_cumulative_hazard(X, [2, 5]), [2, 5]),
    )
    rest = y["event"] != 2
    assert make_auc_scorer([5])(model, X[rest], y[rest]) > 0.5


def test_the_scorer_takes_any_estimator_that_predicts_a_risk():
    X, y = rossi()
    assert make_auc_scorer([26])(DummyRegressor().fit(X, y["duration"]), X, y) == 0.5


def test_what_cannot_be_judged_is_explained():
    y, risk = sr.make_target([1, 2, 3]), pd.Series([3.0, 2, 1])
    for times, message in [([0.5], "later times"), ([3], "earlier times"), ([4], "followed")]:
        with pytest.raises(ValueError, match=message):
            cumulative_dynamic_auc(y, risk, times)
    with pytest.raises(ValueError, match="column for each of the 2 times"):
        cumulative_dynamic_auc(y, np.ones((3, 3)), [1, 2])
    with pytest.raises(ValueError, match=r"missing value.*row 1"):
        cumulative_dynamic_auc(y, [[1], [np.nan], [2]], [1])
    with pytest.raises(ValueError, match="indexes"):
        cumulative_dynamic_auc(y, risk, [1], sample_weight=risk[::-1])
    with pytest.raises(ValueError, match="zero for every row"):
        cumulative_dynamic_auc(y, risk, [1], sample_weight=0)
    with pytest.raises(ValueError, match="delayed entry"):
        concordance_index(sr.make_target([1, 2, 3], entry=[0, 1, 0]), risk, ipcw=True)
    with pytest.raises(ValueError, match="ipcw=True"):
        concordance_index(y, risk, y_train=y)
    with pytest.raises(ValueError, match=r"event at 2.*horizon"):
        concordance_index(y, risk, ipcw=True, y_train=sr.make_target([1, 1.5], [1, 0]))
    with pytest.raises(ValueError, match="empty"):
        make_auc_scorer([])
