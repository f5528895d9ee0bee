import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import FunctionTransformer

import sksurvrate as sr
from sksurvrate import KaplanMeier, logrank_test, survival_contrast
from sksurvrate._core import core_of
from tests.support import ROOT, follow_up, jacobian, nobody

R = json.loads((ROOT / "tests/reference/kaplan_meier.json").read_text())
DATA, TIMES = pd.DataFrame(R["data"]), R["times"]
X, ARMS = DATA[["arm"]], pd.DataFrame({"arm": ["a", "b", "c"]})
Y = sr.make_target(DATA.exit, DATA.cause > 0)
DELAYED = sr.make_target(DATA.exit, DATA.cause > 0, entry=DATA.entry)
CAUSES = sr.make_target(DATA.exit, DATA.cause, entry=DATA.entry)
PATH = {"subject": [0, 0], "start": [0, 3]}


def assert_curves(table, expected):
    for column, values in expected.items():
        # R has no limits before the first event, where ours are 1.
        assert_allclose(table[column], [1 if v == "NA" else v for v in values], rtol=1e-9)


def states(model, X=ARMS, **options):
    """Survival and then each cause's incidence, in R's order."""
    survival = model.survival_table(X, TIMES, **options).rename(columns={"survival": "incidence"})
    causes = model.incidence_table(X, TIMES, **options).sort_values("cause", kind="stable")
    return pd.concat([survival, causes])


def surveyed(strata="region", **options):
    model = KaplanMeier("site", strata, **options)
    return model.fit(DATA[["arm", "site", strata]], CAUSES, DATA.weight)


def test_curves_counts_and_summaries_are_survfits():
    model = KaplanMeier().fit(X, Y)
    assert_curves(model.survival_table(model.groups_, TIMES), R["plain"])
    assert_curves(model.risk_table(TIMES), R["counts"])
    assert_allclose(model.predict_mean(ARMS, horizon=7), R["mean"])
    assert_allclose(model.predict_quantile(ARMS, 0.3), R["quantile"])


def test_delayed_entry_weights_and_conditioning_are_survfits():
    model = KaplanMeier().fit(X, DELAYED, DATA["count"])
    assert_curves(model.survival_table(ARMS, TIMES), R["delayed"])
    assert_curves(model.survival_table(ARMS, TIMES, given=1.5), R["given"])


def test_aalen_johansen_is_survfits():
    table = states(KaplanMeier().fit(X, sr.make_target(DATA.exit, DATA.cause)))
    assert_allclose(table[["incidence", "se"]].T, [R["states"], R["states_se"]], atol=1e-10)


@pytest.mark.parametrize("lonely", ["error", "centre", "certainty"])
def test_survey_errors_are_those_of_the_survey_package(lonely):
    model = surveyed("region" if lonely == "error" else "lonely", lonely_cluster=lonely)
    expected = [R["survey"]["states"], R["survey"][lonely]]
    assert_allclose(states(model)[["incidence", "se"]].T, expected, atol=1e-8)


def test_survey_limits_use_students_t():
    model = surveyed()
    row = model.survival_table(ARMS[:1], [4]).iloc[0]
    power = np.exp(stats.t.ppf(0.975, 9) * row.se / (-row.survival * np.log(row.survival)))
    assert model.df_design_ == 9
    assert_allclose(row.lower, row.survival**power)


@pytest.mark.parametrize("model", [surveyed(), KaplanMeier().fit(X, CAUSES)], ids=["survey", "iid"])
def test_running_sums_agree_with_the_whole_covariance(model):
    curves, times = core_of(model).curves(ARMS[1:2]), model.times_
    both = [curves.errors(times, None, by_cause)[0] for by_cause in (False, True)]
    assert_allclose(np.hstack(both), curves._delta_errors(times, np.ones(1), [None, 0, 1]), 0, 1e-7)


@pytest.mark.parametrize("options", [{"given": 2}, {"cause": 2}, PATH])
def test_gradients(options):
    curves = core_of(KaplanMeier().fit(X, CAUSES)).curves(ARMS[:2], **options)
    sets, times, share = curves.sets, np.array(TIMES), np.full(len(curves), 1 / len(curves))

    def values(hazards):
        events = hazards.reshape(-1, 2) * sets.at_risk[:, None]
        moved = replace(curves, sets=replace(sets, events=events))
        total = -np.log(moved.incidence(times)[0, 0])
        return [
            total,
            moved.mean_risk(times, share, 0)[0],
            moved.mean_time_lost(times, share, 0)[0],
        ]

    found = [
        curves.cumulative_gradient(times[None])[0],
        curves.mean_risk(times, share, 0)[1],
        curves.mean_time_lost(times, share, 0)[1],
    ]
    assert_allclose(found, jacobian(values, sets.hazards.ravel()), atol=1e-7)
    assert_allclose(values(sets.hazards.ravel())[0], curves.cumulative(times[None])[0], atol=1e-12)


def test_contrasts_are_rs():
    means = survival_contrast(
        KaplanMeier().fit(X, Y), ARMS[1:2], ARMS[:1], [7], measure="mean_difference"
    )
    expected = [R["mean"][1] - R["mean"][0], np.hypot(*R["mean_se"][:2])]
    assert_allclose(means[["estimate", "se"]].iloc[0], expected)
    table = survival_contrast(surveyed(), ARMS[1:2], ARMS[:1], TIMES)
    assert_allclose(table["se"], R["survey"]["difference"], atol=1e-8)
    table = survival_contrast(surveyed(), ARMS[1:2], ARMS[:1], TIMES, cause=2)
    by_arm = np.reshape(R["survey"]["states"], (3, 3, 4))[2]
    assert_allclose(table["estimate"], by_arm[1] - by_arm[0], atol=1e-10)


def test_a_mean_curve_counts_a_shared_curve_once():
    model, rows = KaplanMeier().fit(X, Y), ARMS.iloc[[0, 0, 1, 2]]
    table = model.survival_table(rows, TIMES, average=True, sample_weight=[1, 2, 1, 0])
    survival, se = (np.reshape(R["plain"][name], (3, 4)) for name in ("survival", "se"))
    assert_allclose(table["survival"], 0.75 * survival[0] + 0.25 * survival[1])
    assert_allclose(table["se"], np.hypot(0.75 * se[0], 0.25 * se[1]))


def test_a_path_multiplies_the_groups_curves():
    model = KaplanMeier().fit(X, CAUSES)
    first = model.predict_cumulative_incidence(ARMS[:1], [3])[0, :, 0]
    then = model.predict_cumulative_incidence(ARMS[1:2], [7], given=3)[0, :, 0]
    found = model.predict_cumulative_incidence(ARMS[:2], [7], **PATH)[0, :, 0]
    assert_allclose(found, first * [0, 1, 1] + first[0] * then)
    assert_allclose(model.predict_survival(ARMS[:2], [7], **PATH), found[0])


def test_one_cause_takes_the_others_as_censoring():
    alone = KaplanMeier().fit(X, sr.make_target(DATA.exit, DATA.cause == 2, entry=DATA.entry))
    net = KaplanMeier().fit(X, CAUSES).survival_table(ARMS, TIMES, cause=2)
    assert_allclose(net, alone.survival_table(ARMS, TIMES))


@pytest.mark.filterwarnings("ignore:The curve of", "ignore:.*no baseline after")
@given(follow_up(), st.lists(st.integers(1, 3), min_size=12, max_size=12))
def test_the_definition_with_every_kind_of_tie(y, weights):
    assume(y["event"].any())
    weight, (event, exit, entry) = np.array(weights[: len(y)]) / 10, np.array(y.tolist()).T
    model = KaplanMeier(cov_type="model").fit(nobody(len(y)), y, weight)
    times = np.unique(exit[event > 0])[:, None]
    ends = (event > 0) & (exit == times)
    at_risk = ends | ((exit >= times) & ((entry < times) | (entry <= model.origin_)))
    hazard, times = (ends @ weight) / (at_risk @ weight), times.ravel()
    assert_allclose(model.risk_table(times)["at_risk"], at_risk @ weight)
    assert_allclose(model.predict_hazard(nobody(1), times)[0], hazard)
    assert_allclose(model.predict_survival(nobody(1), times)[0], np.cumprod(1 - hazard))
    later = model.predict_survival(nobody(1), times, given=times[0])[0]
    assert_allclose(later[1:], np.cumprod(1 - hazard[1:]))
    assert_allclose(model.risk_table()[["events", "censored"]].sum().sum(), weight.sum())


def test_without_censoring_it_is_the_sample():
    model = KaplanMeier().fit(nobody(4), sr.make_target([0, 0.1 * 3, 0.3, 5]))
    assert_allclose(model.predict_mean(nobody(1)), 1.4)
    assert [model.predict_quantile(nobody(1), q)[0] for q in (0.25, 0.5, 0.9)] == [0, 0.3, 5]
    table = model.survival_table(nobody(1), [0, 0.3, 5])
    assert_allclose(table["se"], [0.75**0.5 / 4, 0.75**0.5 / 4, np.nan])
    assert model.risk_table().to_numpy().tolist() == [[0, 4, 1, 0], [0.3, 3, 2, 0], [5, 1, 1, 0]]


def test_a_group_without_events_stays_at_one():
    y = sr.make_target(DATA.exit, (DATA.cause > 0) & (DATA.arm != "b"))
    for model in (KaplanMeier().fit(X, y), KaplanMeier(cov_type="robust").fit(X, y)):
        assert model.survival_table(ARMS[1:2], [4]).iloc[0].tolist() == [0, 4, 1, 0, 1, 1]
        assert model.predict_quantile(ARMS[1:2]) == model.predict_mean(ARMS[1:2]) == np.inf
        assert model.predict(ARMS).argmin() == 1


@pytest.mark.parametrize("closed", ["right", "left"])
def test_both_routes_agree(closed):
    rows, model = DATA[["arm", "site"]], KaplanMeier("site")
    steps = sr.IntervalSplitter([2, 4], closed=closed), sr.ExposureOffset(), KaplanMeier("site")
    pipe = sr.make_survival_pipeline(*steps).fit(rows, CAUSES)
    assert pipe.risk_table().equals(model.fit(rows, CAUSES).risk_table())
    assert_allclose(states(pipe, rows[:3])["se"], states(model, rows[:3])["se"])


@pytest.mark.parametrize("closed", ["right", "left"])
def test_groups_that_change_with_the_episodes_share_out_the_risk_sets(closed):
    late = FunctionTransformer(lambda rows: rows.assign(late=rows["_time"] > 0))
    steps = sr.IntervalSplitter([4], closed=closed), late, KaplanMeier()
    y = sr.make_target(DATA.exit + (DATA.cause == 0) / 2, DATA.cause > 0)  # only events on the cut
    pipe = sr.make_survival_pipeline(*steps).fit(nobody(len(y)), y)
    pooled = KaplanMeier().fit(nobody(len(y)), y)
    assert_allclose(pipe.survival_table(nobody(1), TIMES), pooled.survival_table(nobody(1), TIMES))


def test_rows_of_weight_zero_keep_their_clusters():
    model = KaplanMeier("site", "region").fit(
        DATA[["site", "region"]], CAUSES, DATA.weight * (DATA.arm == "b")
    )
    assert_allclose(states(model, nobody(1))["se"], states(surveyed(), ARMS[1:2])["se"])


def test_the_bootstrap_is_near_greenwood():
    model = KaplanMeier().fit(X, Y)
    result = model.bootstrap(
        X, Y, statistic=lambda m: m.predict_survival(ARMS, [4]), n_resamples=100, random_state=0
    )
    assert_allclose(result.standard_error, R["plain"]["se"][2::4], rtol=0.2)


def test_saving_keeps_no_private_class_or_table():
    model = surveyed()
    saved = pickle.dumps(model)
    assert (saved.count(b"sksurvrate."), saved.count(b"pandas")) == (1, 0)
    assert states(pickle.loads(saved)).equals(states(model))


def test_per_row_times_and_concordance():
    model = KaplanMeier().fit(X, Y)
    own = model.predict_cumulative_incidence(ARMS, TIMES[:3], per_row=True)[:, 0]
    assert_allclose(own, np.diag(model.predict_survival(ARMS, TIMES[:3])))
    expected = sr.metrics.concordance_index(Y, model.predict(X))
    assert_allclose(sr.metrics.concordance_scorer(model, X, Y), expected)


def test_what_cannot_be_trusted_is_said():
    with pytest.warns(UserWarning, match="falls to 0 at time 1"):
        KaplanMeier().fit(nobody(2), sr.make_target([1, 5], entry=[0, 2]))
    with pytest.warns(UserWarning, match="has fractions"):
        KaplanMeier().fit(X, Y, DATA.weight)
    with pytest.warns(UserWarning, match="groups of 90 rows"):
        KaplanMeier().fit(DATA[["weight"]], Y)
    model = KaplanMeier("site").fit(X.assign(site=DATA.site * (DATA.arm != "a")), Y)
    with pytest.warns(UserWarning, match="arm=a are all in one cluster"):
        assert_array_equal(model.survival_table(ARMS, [4])["se"].isna(), [True, False, False])
    with pytest.raises(ValueError, match="single cluster"):
        surveyed("lonely").survival_table(ARMS, [4])


def test_many_steps_keep_their_pointwise_robust_errors():
    y = sr.make_target(np.arange(1, 1201))
    model = KaplanMeier(cov_type="robust").fit(nobody(1200), y)
    assert_allclose(model.survival_table(nobody(1), [300])["se"], (0.75 * 0.25 / 1199) ** 0.5)
    with pytest.raises(ValueError, match="up to 1,000.*bootstrap"):
        model.survival_table(nobody(1), [300], given=5)


def test_bad_input():
    model = KaplanMeier().fit(X.assign(first=DATA.arm == "a"), Y)
    with pytest.raises(ValueError, match="no curve for row 1.*'arm': 'b', 'first': True"):
        model.predict_survival(ARMS.assign(first=True))
    with pytest.raises(ValueError, match="unseen level"):
        model.predict_survival(ARMS.assign(arm="z", first=True))
    with pytest.raises(TypeError, match="no argument 'frailty'"):
        model.predict_survival(ARMS, frailty=1)
    with pytest.raises(ValueError, match="'arm' has a missing value"):
        KaplanMeier().fit(X.mask(X == "a"), Y)
    with pytest.raises(NotFittedError):
        KaplanMeier().risk_table()


def test_logrank_is_survdiffs():
    result = logrank_test(X, Y)
    assert_allclose([result.statistic, result.df], [R["logrank"]["chisq"], 2])
    assert_allclose(result.pvalue, stats.chi2.sf(R["logrank"]["chisq"], 2))
    assert_allclose(result.table.T, [R["logrank"]["obs"], R["logrank"]["exp"]])
    rows = DATA[["arm", "region"]]
    assert_allclose(logrank_test(rows, Y, strata="region").statistic, R["stratified"])
    y = sr.make_target(DATA.exit, DATA.cause == 1, entry=DATA.entry)
    assert_allclose(logrank_test(rows, y, strata=["region"]).statistic, R["delayed_logrank"])


def test_logrank_weights_are_copies_and_episodes_change_nothing():
    copies = DATA.index.repeat(DATA["count"])
    expected = logrank_test(X.iloc[copies], DELAYED[copies]).statistic
    episodes = sr.IntervalSplitter([2, 4]).fit(X, DELAYED).split(X, DELAYED)
    for rows in (X, episodes):
        found = logrank_test(rows, DELAYED, sample_weight=DATA["count"])
        assert_allclose(found.statistic, expected)


def test_logrank_counts_only_the_comparisons_that_can_be_made():
    rows = X.assign(apart=DATA.arm == "c")
    found, two = logrank_test(rows, Y, strata="apart"), (DATA.arm != "c").to_numpy()
    assert_allclose([found.statistic, found.df], [logrank_test(X[two], Y[two]).statistic, 1])
    with pytest.raises(ValueError, match="nothing to compare"):
        logrank_test(X, Y, strata="arm")
    with pytest.raises(ValueError, match="fractions"):
        logrank_test(X, Y, sample_weight=DATA.weight)
    with pytest.raises(ValueError, match="several causes"):
        logrank_test(X, CAUSES)
