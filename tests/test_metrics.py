import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_validate

import sksurvrate as sr
from sksurvrate import metrics
from sksurvrate.datasets import load_mgus2, make_competing_risks, make_survival
from tests.support import ROOT, WEIGHTS, R, follow_up, piped, rossi

SKSURV = json.loads((ROOT / "tests/reference/sksurv.json").read_text())


def test_matches_riskregression_and_without_ties_scikit_survival():
    data = load_mgus2().frame
    times = np.array([12, 60.5, 120, 240])
    survival = np.exp(-np.outer(np.exp(0.06 * (data["age"] - 70)), times / 130))
    tied = sr.make_target(data["futime"], data["death"])
    assert_allclose(metrics.brier_score(tied, survival, times), R["brier"])
    y = sr.make_target(data["futime"] + 0.25 * (data["death"] == 0), data["death"])
    assert_allclose(metrics.concordance_index(y, data["age"]), SKSURV["concordance"])
    assert_allclose(metrics.brier_score(y, survival, times), SKSURV["brier"])
    assert_allclose(
        metrics.brier_score(y[::2], survival[::2], times, y_train=y), SKSURV["brier_held_out"]
    )
    assert_allclose(
        metrics.integrated_brier_score(y, survival[:, ::-1], times[::-1]), SKSURV["integrated"]
    )


@given(follow_up(), st.integers(0, 100))
def test_concordance_equals_a_count_of_pairs(y, seed):
    risk, weight = np.random.default_rng(seed).integers(1, 5, (2, len(y)))
    time, event, entry = y["duration"][:, None], y["event"], y["entry"]
    outlasts = (time < time.T) | ((time == time.T) & ~event)
    pairs = np.outer(weight * event, weight) * outlasts * ((entry < time) | (entry == entry.min()))
    assume(pairs.any())
    expected = (pairs * (np.sign(risk[:, None] - risk) + 1) / 2).sum() / pairs.sum()
    assert_allclose(metrics.concordance_index(y, risk, sample_weight=weight), expected)


def test_censoring_weights_recover_each_causes_uncensored_score():
    (X, y), (_, whole) = (
        make_competing_risks(20_000, 1, censoring_rate=r, random_state=0) for r in (0.2, 0)
    )
    incidence = sr.CompetingRisks(cutpoints=[1, 4]).fit(X, y).predict_cumulative_incidence(X, [5])
    for cause in (1, 2):
        happened = (whole["event"] == cause) & (whole["duration"] <= 5)
        expected = np.mean((happened - incidence[:, cause, 0]) ** 2)
        assert_allclose(metrics.brier_score(whole, incidence, [5], cause=cause), expected)
        assert_allclose(
            metrics.brier_score(y, incidence[:, cause], [5], cause=cause), expected, rtol=0.03
        )


@pytest.mark.parametrize(
    ("model", "make"),
    [(sr.PiecewiseExpPH(3), make_survival), (sr.CompetingRisks(cutpoints=3), make_competing_risks)],
)
def test_scorers_work_through_pipelines(model, make):
    scoring = {"c": metrics.concordance_scorer, "brier": metrics.make_brier_scorer([1, 3, 5])}
    scoring["auc"] = metrics.make_auc_scorer([3, 5])
    direct, pipe = (
        cross_validate(m, *make(random_state=0), scoring=scoring, error_score="raise")
        for m in (model, piped(model))
    )
    assert_allclose([pipe["test_c"], pipe["test_brier"]], [direct["test_c"], direct["test_brier"]])
    assert_allclose(pipe["test_auc"], direct["test_auc"])
    assert direct["test_c"].mean() > 0.6
    assert -0.25 < direct["test_brier"].mean() < 0


@pytest.mark.filterwarnings("ignore::DeprecationWarning:sksurv")
@pytest.mark.parametrize("model", [sr.PiecewiseExpPH(3), piped(sr.PiecewiseExpPH(3)), sr.CoxPH()])
def test_scikit_survivals_wrappers_accept_our_estimators(model):
    wrappers = pytest.importorskip("sksurv.metrics", reason="it comes with the bench extra")
    X, y = make_survival(random_state=0)
    brier = wrappers.as_integrated_brier_score_scorer(model, [1, 3, 5]).fit(X, y).score(X, y)
    assert_allclose(brier, metrics.make_brier_scorer([1, 3, 5])(model.fit(X, y), X, y))
    assert wrappers.as_concordance_index_ipcw_scorer(model, tau=8).fit(X, y).score(X, y) > 0.6
    assert wrappers.as_cumulative_dynamic_auc_scorer(model, [1, 3, 5]).fit(X, y).score(X, y) > 0.6


def test_what_cannot_be_scored_is_explained():
    y, half = sr.make_target([1, 2], [1, 0]), np.full((2, 1), 0.5)
    with pytest.raises(ValueError, match="Nobody is followed up to time 3"):
        metrics.brier_score(y, half, [3])
    with pytest.raises(ValueError, match="delayed entry"):
        metrics.brier_score(sr.make_target([1, 2], entry=[0, 1]), half, [1])
    with pytest.raises(ValueError, match="probabilities"):
        metrics.brier_score(y, half + 1, [1])
    with pytest.raises(ValueError, match="No pair"):
        metrics.concordance_index(sr.make_target([1, 2], [0, 1]), [1, 2])
    with pytest.raises(ValueError, match="several causes"):
        metrics.concordance_index(sr.make_target([1, 2], [1, 2]), [1, 2])


def test_ties_and_the_end_of_a_fixed_follow_up():
    y = sr.make_target([0.3, 0.3, 0.1 + 0.2, 2, 2], [0, 0, 1, 1, 0])
    assert_allclose(metrics.brier_score(y, np.full((5, 2), 0.5), [0.3, 2]), 0.25)
    y = sr.make_target([1, 3, 5, 5], [1, 1, 0, 0])
    assert_allclose(metrics.brier_score(y, [0.2, 0.4, 0.7, 0.9], [5]), 0.075)
    y = sr.make_target([0.3, 0.1 + 0.2, 0.3, 0.5, 0.6], [0, 1, 1, 1, 0])
    assert_allclose(metrics.concordance_index(y, [1, 5, 4, 2, 3]), 6 / 7)


@pytest.mark.parametrize("route", [clone, piped])
def test_the_concordance_scorer_keeps_to_strata_and_follows_time_effects(route):
    X, y = rossi("wing")
    model = route(sr.CoxPH(cutpoints=[26], strata="wing", time_effects=["fin"])).fit(X, y)
    assert_allclose(metrics.concordance_scorer(model, X, y), R["concordance"])
    renamed = X.assign(wing=X["wing"] + " annexe")
    assert_allclose(metrics.concordance_scorer(model, renamed, y), R["concordance"])


def test_concordance_within_strata():
    y, risk = sr.make_target([1, 2, 3, 11, 12, 13]), [3, 1, 2, 13, 12, 11]
    assert_allclose(metrics.concordance_index(y, risk, strata=list("aaabbb")), 5 / 6)


@pytest.mark.parametrize("routing", [False, True])
def test_scorers_take_weights_in_a_dict(routing):
    (X, y), folds = rossi(), list(KFold(2).split(WEIGHTS))
    scoring = {"c": metrics.concordance_scorer, "brier": metrics.make_brier_scorer([13, 26])}
    scoring["auc"] = metrics.make_auc_scorer([13, 26])
    model = sr.PiecewiseExpPH([26], cov_type="robust")
    with config_context(enable_metadata_routing=routing):
        if routing:
            model.set_fit_request(sample_weight=True)
            scoring = {k: v.set_score_request(sample_weight=True) for k, v in scoring.items()}
        search = GridSearchCV(model, {"alpha": [0]}, scoring=scoring, refit=False, cv=folds)
        results = search.fit(X, y, sample_weight=WEIGHTS).cv_results_
    train, test = folds[0]
    model.fit(X.iloc[train], y[train], WEIGHTS[train])
    # Without routing, scikit-learn gives scorers the weights only from its release 1.7.
    weight = (
        WEIGHTS[test] if routing or hasattr(search, "_check_scorers_accept_sample_weight") else None
    )
    for name, scorer in scoring.items():
        expected = scorer(model, X.iloc[test], y[test], weight)
        assert_allclose(results[f"split0_test_{name}"], expected)


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize("kind", [sr.PiecewiseExpPH, sr.CompetingRisks])
@pytest.mark.parametrize(
    "scorer",
    [metrics.concordance_scorer, metrics.make_brier_scorer([30]), metrics.make_auc_scorer([30])],
)
def test_scorers_skip_rows_of_weight_0_and_keep_the_index_rule(scorer, kind, route):
    X, y = rossi("wing")
    kept = (X["wing"] != "west").to_numpy()
    model = route(kind(cutpoints=[26])).fit(X[kept], y[kept])
    expected = scorer(model, X[kept], y[kept], WEIGHTS[kept])
    assert_allclose(scorer(model, X, y, WEIGHTS * kept), expected)
    with pytest.raises(ValueError, match="indexes of X and y"):
        scorer(model, X[kept], pd.DataFrame(y)[kept][::-1])
    with pytest.raises(ValueError, match="rows"):
        scorer(model, X, y[1:], kept[1:])


def test_a_kaplan_meier_of_several_causes_is_the_null_model():
    # Without censoring, predicting the share p that ended by a cause scores p (1 - p).
    y = sr.make_target([1, 2, 3, 4, 8], list("babba"), censored="")
    X = pd.DataFrame(index=range(5))
    model = sr.KaplanMeier().fit(X, y)
    assert_allclose(metrics.make_brier_scorer([5], cause="a")(model, X, y), -0.2 * 0.8)
    assert_allclose(metrics.make_brier_scorer([5])(model, X, y), -(0.2 * 0.8 + 0.6 * 0.4) / 2)
    assert metrics.make_auc_scorer([5])(model, X, y) == 0.5
    any_cause = sr.make_target(y["duration"])
    assert_allclose(metrics.make_brier_scorer([3])(model, X, any_cause), -0.6 * 0.4)
    with pytest.raises(ValueError, match="'a', 'b'; got 'c'"):
        metrics.make_brier_scorer([5], cause="c")(model, X, y)
    with pytest.raises(ValueError, match="several causes"):
        metrics.make_brier_scorer([5])(sr.KaplanMeier().fit(X, any_cause), X, y)
