import json

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_validate

import sksurvrate as sr
from sksurvrate import metrics
from sksurvrate.datasets import load_mgus2, make_competing_risks, make_survival
from tests.support import ROOT, follow_up, piped

SKSURV = json.loads((ROOT / "tests/reference/sksurv.json").read_text())


def test_matches_scikit_survival():
    data = load_mgus2().frame
    y, times = sr.make_target(data["futime"], data["death"]), np.array([12, 60.5, 120, 240])
    survival = np.exp(-np.outer(np.exp(0.06 * (data["age"] - 70)), times / 130))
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
    direct, pipe = (
        cross_validate(m, *make(random_state=0), scoring=scoring, error_score="raise")
        for m in (model, piped(model))
    )
    assert_allclose([pipe["test_c"], pipe["test_brier"]], [direct["test_c"], direct["test_brier"]])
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
    with pytest.raises(ValueError, match="Nobody is followed beyond time 2"):
        metrics.brier_score(y, half, [2])
    with pytest.raises(ValueError, match="delayed entry"):
        metrics.brier_score(sr.make_target([1, 2], entry=[0, 1]), half, [1])
    with pytest.raises(ValueError, match="probabilities"):
        metrics.brier_score(y, half + 1, [1])
    with pytest.raises(ValueError, match="No pair"):
        metrics.concordance_index(sr.make_target([1, 2], [0, 1]), [1, 2])
    with pytest.raises(ValueError, match="several causes"):
        metrics.concordance_index(sr.make_target([1, 2], [1, 2]), [1, 2])
