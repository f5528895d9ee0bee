import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import KFold, PredefinedSplit, cross_val_score
from sklearn.tree import DecisionTreeRegressor

import sksurvrate as sr
from sksurvrate.datasets import make_competing_risks, make_nested_frailty, make_survival
from tests.support import nobody, piped

TRUTH = {"cutpoints": [1, 4], "hazards": [0.5, 0.05, 0.3], "random_state": 0}
X, Y = make_survival(3000, 2, coef=[1, -0.5], **TRUTH)


def search(model, **options):
    return sr.CutpointSearchCV(model, **({"max_cutpoints": 4, "cv": 3} | options))


@pytest.mark.parametrize(
    "model",
    [
        sr.PiecewiseExpPH(),
        sr.PiecewiseExpPH([9], closed="left", time_effects=["x0"]),
        piped(sr.PiecewiseExpPH()),
    ],
)
def test_finds_the_true_cuts(model):
    found = search(model).fit(X, Y)
    assert_allclose(found.best_cutpoints_, [1, 4], atol=0.1)
    assert_allclose(found.predict_survival(X), sr.predict_survival(found.best_estimator_, X))


def test_places_them_for_a_regressor():
    tree = DecisionTreeRegressor(criterion="poisson", min_samples_leaf=300)
    found = search(sr.HazardRegressor(tree), max_cutpoints=2).fit(X, Y)
    assert_allclose(found.best_cutpoints_, [1, 4], atol=0.1)


def test_finds_them_under_frailty_with_folds_of_whole_clusters():
    X, y = make_nested_frailty(150, 5, 4, **TRUTH)
    model = sr.NestedFrailty("cluster", "subcluster")
    assert_allclose(
        search(model, rule="best", max_cutpoints=2).fit(X, y).best_cutpoints_, [1, 4], atol=0.1
    )
    with pytest.warns(UserWarning, match="GroupKFold"):
        search(model, max_cutpoints=0, cv=KFold(2, shuffle=True, random_state=0)).fit(X, y)


def test_finds_each_causes_cut_though_their_sum_is_flat():
    X, y = make_competing_risks(
        3000, 1, cutpoints=[2], hazards=[[0.2, 0.05], [0.05, 0.2]], random_state=0
    )
    found = search(sr.CompetingRisks()).fit(X, y)
    assert_allclose(found.best_cutpoints_, [2], atol=0.1)
    assert found.predict_cumulative_incidence(X, [3]).shape == (3000, 3, 1)


def test_regroups_a_table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": np.tile(range(20), 12), "x": rng.normal(size=240), "years": 500})
    deaths = rng.poisson(500 * np.where(table["age"] < 7, 0.1, 0.02) * np.exp(0.1 * table["x"]))
    found = search(sr.MultiplicativeHazard("age", "years"), rule="best", max_cutpoints=1).fit(
        table, deaths
    )
    assert found.best_cutpoints_.tolist() == [7]


def test_scores_are_those_of_a_search_inside_each_training_fold():
    weight, folds = 1.0 + X.index % 3, KFold(3, shuffle=True, random_state=0)
    results = search(sr.PiecewiseExpPH()).fit(X, Y, sample_weight=weight).cv_results_
    train, test = next(folds.split(X))
    inner = search(sr.PiecewiseExpPH()).fit(X.iloc[train], Y[train], sample_weight=weight[train])
    expected = [
        sr.PiecewiseExpPH(cuts)
        .fit(X.iloc[train], Y[train], weight[train])
        .score(X.iloc[test], Y[test], weight[test])
        for cuts in inner.cv_results_["cutpoints"]
    ]
    assert_allclose(results["split0_test_score"], expected, rtol=1e-6)


def test_the_two_rules_and_parallel_folds():
    one_se, best = (
        search(sr.PiecewiseExpPH(), rule=r, n_jobs=n).fit(X[:300], Y[:300])
        for r, n in [("one_se", 1), ("best", 2)]
    )
    scores = np.array([best.cv_results_[f"split{k}_test_score"] for k in range(3)])
    mean, top = scores.mean(axis=0), scores.mean(axis=0).argmax()
    assert_allclose(one_se.cv_results_["mean_test_score"], mean)
    assert best.best_index_ == top
    assert one_se.best_index_ == np.argmax(mean >= mean[top] - scores[:, top].std(ddof=1) / 3**0.5)
    assert np.isfinite(cross_val_score(best, X[:600], Y[:600], cv=2)).all()


@pytest.mark.parametrize("closed", ["left", "right"])
@pytest.mark.parametrize("whole_months", [False, True])
@pytest.mark.parametrize("reach", [1, 3])
@pytest.mark.filterwarnings("ignore:An extra .* takes that for rounding")
def test_a_heap_draws_no_sliver(closed, whole_months, reach):
    rng = np.random.default_rng(0)
    time = rng.exponential(40, 20_000)
    time = np.where((np.abs(time - 12) < reach) & (rng.random(len(time)) < 0.7), 12, time)
    time = (np.floor if closed == "left" else np.ceil)(time) if whole_months else time
    X, y = nobody(len(time)), sr.make_target(np.minimum(time, 60), time < 60)
    model = sr.PiecewiseExpPH(closed=closed)
    flat, sliver = (clone(model).set_params(cutpoints=c) for c in ([], [11.9, 12.1]))
    assert cross_val_score(sliver, X, y).mean() > cross_val_score(flat, X, y).mean()  # the bait
    for cuts in search(model, rule="best").fit(X, y).cv_results_["cutpoints"]:
        around = np.r_[0, cuts, 60][
            np.searchsorted(cuts, 12, side="left" if closed == "right" else "right") + np.arange(2)
        ]
        assert np.diff(around) > reach


@pytest.mark.parametrize("closed", ["left", "right"])
def test_ages_in_months_and_then_in_years_are_cut_between_the_years(closed):
    rng, knots = np.random.default_rng(0), np.array([0, 1, 12, 36, 1e6])
    cumulative = np.r_[0, np.cumsum([0.04, 0.007, 0.003, 0.0004] * np.diff(knots))]
    time = np.interp(rng.exponential(size=20_000), cumulative, knots)
    in_years = (time > 23) & (rng.random(len(time)) < 0.98)
    reported = np.where(in_years, np.round(time / 12) * 12, np.floor(time))
    X, y = nobody(len(time)), sr.make_target(np.minimum(reported, 126), reported < 126)
    found = search(sr.PiecewiseExpPH(closed=closed), rule="best").fit(X, y)
    assert_allclose(found.predict_survival(X[:1], [54]), (time > 54).mean(), atol=0.004)
    assert np.diff(found.best_cutpoints_[found.best_cutpoints_ > 18]).min(initial=12) >= 6


def test_a_gain_that_every_fold_shows_is_taken():
    X, y = make_survival(3000, 1, coef=[1], cutpoints=[1], hazards=[0.2, 0.12], random_state=0)
    folds = PredefinedSplit(pd.qcut(X["x0"], 3, labels=False))  # so their scores differ widely
    model = search(sr.PiecewiseExpPH(), max_cutpoints=1, cv=folds)
    assert model.fit(X, y).best_index_ == 1
    assert model.set_params(rule="one_se").fit(X, y).best_index_ == 0


def test_cuts_that_a_life_table_fixes_are_refused():
    offset = sr.ExposureOffset(standard=pd.DataFrame({"_time": [0, 5], "rate": [0.1, 0.2]}))
    with pytest.raises(ValueError, match="cannot be searched"):
        search(
            sr.make_survival_pipeline(sr.IntervalSplitter([5]), offset, sr.PiecewiseExpPH())
        ).fit(X, Y)


def test_events_at_time_zero_draw_no_sliver():
    y = sr.make_target(np.where(X.index % 20, Y["duration"], 0), Y["event"] | (X.index % 20 == 0))
    assert search(sr.PiecewiseExpPH(), rule="best").fit(X, y).best_cutpoints_[0] > 0.02


def test_few_events_allow_few_cuts():
    y = sr.make_target(np.arange(1, 41), np.arange(40) % 3 == 0)
    assert len(search(sr.PiecewiseExpPH()).fit(nobody(40), y).cv_results_["cutpoints"]) <= 2


def test_the_bootstrap_repeats_the_search():
    result = search(sr.PiecewiseExpPH(), max_cutpoints=1, rule="best").bootstrap(
        X[:600],
        Y[:600],
        n_resamples=4,
        statistic=lambda s: s.cv_results_["cutpoints"][1],
        random_state=0,
    )
    assert result.standard_error.item() > 0


@pytest.mark.parametrize(
    "model", [sr.DiscreteTimeHazard(), piped(sr.CoxPH()), sr.CompetingRisks(sr.CoxPH())]
)
def test_a_likelihood_that_cannot_compare_schemes_is_refused(model):
    with pytest.raises(ValueError, match="cannot compare interval schemes"):
        search(model).fit(X, Y)


def test_a_spike_that_is_taken_for_rounding_is_pointed_out():
    chance = np.where(np.arange(1, 37) == 12, 0.15, 0.025)
    leaves = np.random.default_rng(0).random((4000, 36)) < chance
    y = sr.make_target(
        np.where(leaves.any(axis=1), leaves.argmax(axis=1) + 1, 36), leaves.any(axis=1)
    )
    with pytest.warns(UserWarning, match="An extra 1.% .* at time 12"):
        search(sr.PiecewiseExpPH()).fit(nobody(4000), y)
