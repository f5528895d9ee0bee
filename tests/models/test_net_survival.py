import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sksurvrate as sr
from tests.registers import PATIENTS, STANDARD, R, Y, population, with_rates
from tests.support import nobody

X, STAGES = PATIENTS[["late", "sex", "age"]], pd.DataFrame({"late": [0, 1]})
MONTHS, YEARS, TIMES = np.arange(1, 61) / 12, [1, 2, 3, 4, 5], [1, 3, 5]


def fitted(cuts=YEARS, X=X, y=Y, weight=None, **options):
    pipe = with_rates(cuts, sr.NetSurvival(**options))
    return pipe.fit(X, y, netsurvival__sample_weight=weight)[-1]


def in_small_steps(y, cuts, weight=1, entry=0):
    """Each patient's weighted excess deaths and time by interval, and the rates."""
    step = 0.0005
    middle = np.arange(step / 2, cuts[-1], step)
    ages = np.floor(X[["age"]].to_numpy() + middle)
    rate = population(X[["sex"]].to_numpy(), ages)
    inverse = np.exp((np.cumsum(rate, axis=1) - rate / 2) * step)
    exit = y["duration"][:, None]
    time = inverse * step * ((middle > entry) & (middle < exit))
    last = (middle < exit) & (middle + step > exit) & y["event"][:, None]
    deaths = last * inverse * np.exp(rate * step / 2)
    firsts = np.searchsorted(middle, [0, *cuts[:-1]])
    excess, time = (
        np.add.reduceat(v, firsts, axis=1) * weight for v in (deaths - time * rate, time)
    )
    return excess, time, excess.sum(axis=0) / time.sum(axis=0)


@pytest.mark.parametrize("peer", ["popEpi", "relsurv"])
def test_monthly_intervals_match_r(peer):
    """popEpi takes weights at mid-interval, and relsurv takes no intervals."""
    table = fitted(MONTHS).survival_table(STAGES, TIMES)
    assert_allclose(table["survival"], R[peer]["survival"], atol=1e-3)
    assert_allclose(table["se"], R[peer]["se"], rtol=1e-2)


def test_worked_on_paper():
    rates, data = pd.DataFrame({"sex": ["f", "m"], "rate": [0, np.log(2)]}), {"sex": list("fm")}
    steps = sr.IntervalSplitter([1]), sr.ExposureOffset(standard=rates), sr.NetSurvival()
    pipe = sr.make_survival_pipeline(*steps).fit(pd.DataFrame(data), sr.make_target([1, 1], [0, 1]))
    # The man's weight grows to 2: he counts for 2 deaths, of which 1 was expected.
    time = 1 + 1 / np.log(2)
    survival, z = np.exp(-1 / time), 1.959964 * 2 / time
    expected = [[survival, survival * 2 / time, survival / np.exp(z), survival * np.exp(z)]]
    assert_allclose(pipe[-1].survival_table(nobody(1), [1]).iloc[:, 2:], expected, rtol=1e-6)


def test_sampling_weights_and_clusters_against_a_sum_in_small_steps():
    weight, site = 1 + (X.index.to_numpy() % 5) / 4, X.index.to_numpy() % 20
    model = fitted([1, 2], X[["sex", "age"]].assign(site=site), weight=weight, cluster="site")
    excess, time, rates = in_small_steps(Y, [1, 2], weight[:, None])
    influence = np.bincount(site, ((excess - rates * time) / time.sum(axis=0)).sum(axis=1))
    survival, table = np.exp(-rates.sum()), model.survival_table(nobody(1), [2])
    assert_allclose(
        table[["survival", "se"]],
        [[survival, survival * np.sqrt(influence @ influence * 20 / 19)]],
        1e-6,
    )
    assert model.df_design_ == 19
    with pytest.warns(UserWarning, match="fractions.*cov_type='robust'"):
        fitted(weight=weight)


def test_delayed_entry_is_weighted_from_diagnosis():
    entry = np.where((X.index % 2 == 0) & (Y["duration"] > 0.6), 0.5, 0)
    y, data = sr.make_target(Y["duration"], Y["event"], entry=entry), X[["sex", "age"]]
    with pytest.raises(ValueError, match="delayed entry"):
        fitted(X=data, y=y)
    model = sr.NetSurvival().fit(with_rates([1, 2]).fit_transform(data, Y), y)
    assert_allclose(
        model.predict_hazard(nobody(1), [1, 2])[0],
        in_small_steps(y, [1, 2], entry=entry[:, None])[2],
        1e-6,
    )


def test_groups_are_separate_and_their_average_is_standardized():
    model, late = fitted(), X["late"].to_numpy() == 1
    table = model.survival_table(STAGES, [4])
    alone = fitted(X=X.loc[late, ["sex", "age"]], y=Y[late]).survival_table(nobody(1), [4])
    assert_allclose(table.iloc[1:, 1:], alone.iloc[:, 1:])
    mean = model.survival_table(STAGES, [4], average=True, sample_weight=[1, 3])
    share = np.array([0.25, 0.75])
    expected = [[share @ table["survival"], np.hypot(*(share * table["se"]))]]
    assert_allclose(mean[["survival", "se"]], expected)
    pipe = with_rates(YEARS, sr.NetSurvival()).fit(X, Y)
    assert_allclose(pipe.survival_table(X[:5], TIMES), model.survival_table(X[:5], TIMES))


def test_curves_may_pass_one_and_end_with_the_follow_up():
    high = STANDARD.assign(rate=STANDARD["rate"] * 4)
    model = with_rates(YEARS, sr.NetSurvival(), standard=high).fit(X, Y)[-1]
    row = model.survival_table(STAGES[:1], [5]).iloc[0]
    assert 1 < row["survival"] < row["upper"]
    assert model.predict_quantile(STAGES[:1]) == np.inf
    model = fitted(MONTHS)
    with pytest.warns(UserWarning, match="nobody at risk"):
        assert model.survival_table(STAGES, [7]).iloc[:, 2:].isna().all(axis=None)
    quartile = model.predict_quantile(STAGES, 0.25)
    assert_allclose(model.predict_survival(STAGES, quartile, per_row=True), 0.75)
    assert (model.predict_survival(STAGES[:1], np.linspace(0, quartile[0], 99)[:-1]) > 0.75).all()


def test_counts_the_bootstrap_and_saving():
    weight = X.index.to_numpy() % 3
    copies, model = np.repeat(X.index, weight), fitted(weight=weight)
    repeated = fitted(X=X.loc[copies].reset_index(drop=True), y=Y[copies])
    assert_allclose(model.survival_table(STAGES), repeated.survival_table(STAGES))
    assert (
        pickle.loads(pickle.dumps(model))
        .survival_table(STAGES)
        .equals(model.survival_table(STAGES))
    )
    result = sr.NetSurvival().bootstrap(
        with_rates(YEARS).fit_transform(X, Y),
        Y,
        n_resamples=30,
        statistic=lambda refit: refit.predict_survival(STAGES, [3]),
        random_state=0,
    )
    se = fitted().survival_table(STAGES, [3])["se"]
    assert_allclose(result.standard_error, se, rtol=0.4)  # 3 errors of 30 draws


def test_bad_input_is_explained():
    with pytest.raises(ValueError, match="needs episodes"):
        sr.NetSurvival().fit(X, Y)
    with pytest.raises(ValueError, match="no population rates"):
        with_rates(YEARS, sr.NetSurvival(), standard=None).fit(X, Y)
    for standard, message in (
        (STANDARD.query("age > 60"), "'_rate' is missing for row"),
        (STANDARD.assign(rate=STANDARD["rate"] * 1000), "per one unit"),
    ):
        with pytest.raises(ValueError, match=message):
            with_rates(YEARS, sr.NetSurvival(), standard=standard).fit(X, Y)
    with pytest.warns(UserWarning, match="'id' make 600 groups"):
        fitted(X=X[["sex", "age"]].assign(id=X.index))
    with pytest.raises(ValueError, match="changes during its follow-up"):
        with_rates(YEARS, sr.NetSurvival()).set_params(exposureoffset__drop_keys=False).fit(X, Y)


def test_groups_are_the_rows_to_predict_for_as_in_kaplan_meier():
    both = X.assign(old=np.where(X["age"] > 70, "yes", "no"))
    model = pickle.loads(pickle.dumps(fitted(X=both)))
    observed = sr.KaplanMeier().fit(both[["late", "old"]], Y)
    pd.testing.assert_frame_equal(model.groups_, observed.groups_)
    assert model.predict_survival(model.groups_, [1]).shape == (4, 1)


@pytest.mark.parametrize("final", [sr.NetSurvival(), sr.ExcessHazard()], ids=str)
def test_a_key_that_was_dropped_gets_no_silent_curves(final):
    model = with_rates(YEARS, final).fit(X, Y)[-1]
    with pytest.warns(UserWarning, match="not fitted with 'sex'.*copy it"):
        model.survival_table(STAGES.merge(pd.DataFrame({"sex": [1, 2]}), how="cross"), [5])
    assert model.predict_survival(X, [5]).shape == (len(X), 1)


def test_times_past_the_cuts_are_pointed_out():
    model = fitted(MONTHS[:12])
    assert_allclose(
        model.predict_survival(STAGES, [1]), fitted(MONTHS).predict_survival(STAGES, [1])
    )
    with pytest.warns(UserWarning, match="last cut is at 1.*Extend"):
        model.survival_table(STAGES, [2])
