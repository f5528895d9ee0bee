"""What comes of leaving the intervals to the package, against a known truth."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

import sksurvrate as sr
from sksurvrate._design.follow_up import read_follow_up
from sksurvrate.datasets import load_mgus2
from sksurvrate.models._grouped_times import tied_share
from sksurvrate.preprocessing import _splitter
from tests.support import nobody, piped, rossi, weibull


@pytest.mark.parametrize("shape", [0.3, 0.5, 3])
@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize(
    "model", [sr.PiecewiseExpPH(), sr.MultiplicativeHazard(), sr.CompetingRisks()], ids=repr
)
def test_coefficients_are_coxs(model, route, shape):
    X, y = weibull(shape, 1000)
    cox = sr.CoxPH().fit(X, y).summary().iloc[0]
    assert abs(route(model).fit(X, y).summary()["coef"].iloc[0] - cox["coef"]) < 0.5 * cox["se"]


def test_intervals_grow_from_three_events_at_each_end():
    events = sr.PiecewiseExpPH().fit(*weibull(1, 1000)).baseline_table()["events"].to_numpy()
    assert events[0] == events[-1] == 3
    assert events.max() == 50
    assert (events[1:] / events[:-1]).max() < 2


def test_coarse_episodes_of_large_data_give_the_direct_fit(monkeypatch):
    monkeypatch.setattr(_splitter, "_MOST_DEFAULT_EPISODES", 0)
    X, y = weibull(0.3, 1000)
    direct, pipe = sr.PiecewiseExpPH().fit(X, y), piped(sr.PiecewiseExpPH()).fit(X, y)
    assert len(pipe[0].cutpoints_) == 9
    assert_allclose(pipe.predict_survival(X[:3]), direct.predict_survival(X[:3]))


@pytest.mark.parametrize("kind", [sr.PiecewiseExpPH, sr.CoxPH])
@pytest.mark.parametrize("route", [clone, piped])
def test_effects_by_interval_get_a_tenth_of_a_thousand_events_each(kind, route):
    summary = route(kind(time_effects=["x"])).fit(*weibull(0.5, 1000)).summary()
    assert len(summary) == 10
    assert (np.abs(summary["coef"] - 1) < 3 * summary["se"]).all()


def test_the_proportionality_test_has_its_size():
    samples = (weibull(0.5, 300, seed) for seed in range(60))
    tests = [sr.proportionality_test(sr.PiecewiseExpPH(), *sample) for sample in samples]
    assert np.mean([test["pvalue"].iloc[0] < 0.05 for test in tests]) < 0.12


def test_a_few_strata_each_keep_an_event_in_every_interval():
    X, y = rossi("wing")
    model, folds = sr.PiecewiseExpPH(strata="wing"), KFold(shuffle=True, random_state=0)
    assert model.fit(X, y).baseline_table()["events"].min() > 0
    assert np.isfinite(cross_val_score(model, X, y, cv=folds)).all()


def test_many_small_strata_point_to_cox():
    X, y = weibull(1, 400)
    with pytest.warns(UserWarning, match="50 strata share 400 events.*CoxPH"):
        sr.PiecewiseExpPH(strata="s").fit(X.assign(s=X.index % 50), y)


@pytest.mark.parametrize("kind", [sr.PiecewiseExpPH, sr.CoxPH])
@pytest.mark.parametrize("cuts", [None, [0.25, 0.5, 1, 1.5, 2]])
@pytest.mark.parametrize("longest", [1, 200])
def test_a_trend_recovers_its_slope_despite_one_long_follow_up(kind, cuts, longest):
    rng = np.random.default_rng(0)
    z, e = rng.integers(2, size=8000), rng.exponential(size=8000)
    z[0], e[0] = 0, longest
    y = sr.make_target(np.where(z, np.log1p(0.3 * e) / 0.3, e))  # a log hazard ratio of 0.3 t
    model = kind(cutpoints=cuts, time_effects={"z": "linear"}).fit(pd.DataFrame({"z": z}), y)
    slope = model.summary().loc["z:time"]
    assert abs(slope["coef"] - 0.3) < 3 * slope["se"] < 0.1


def test_the_open_interval_stands_at_the_mean_time_of_its_exposure():
    # After time 2: one person for 1 and one for 4, whose mean time is 2 + (1 + 16) / 2 / 5.
    y = sr.make_target([0.5, 0.7, 1.5, 3, 6])
    log_rate = np.log(
        sr.PiecewiseExpPH([1, 2], baseline="linear").fit(nobody(5), y).baseline_hazard_
    )
    assert_allclose(0.5 + (log_rate[2] - log_rate[0]) / (log_rate[1] - log_rate[0]), 3.7, rtol=1e-3)


def in_periods(hazard, n):
    """Times rounded up to whole periods, with this baseline hazard in each, and 20 followed."""
    X, y = weibull(1, n)
    time = np.ceil(y["duration"] / hazard)
    return X, sr.make_target(np.minimum(time, 20), time <= 20)


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize(
    "model", [sr.PiecewiseExpPH(), sr.MultiplicativeHazard(), sr.CompetingRisks()], ids=repr
)
def test_grouped_times_point_to_the_model_that_is_not_biased(model, route):
    X, y = in_periods(0.3, 1000)
    with pytest.warns(UserWarning, match="look grouped.*cloglog.*Giving cutpoints") as caught:
        biased = route(model).fit(X, y).summary().iloc[0]
    assert len(caught) == 1
    sound = sr.DiscreteTimeHazard("cloglog").fit(X, y).summary().iloc[0]
    assert 1 - biased["coef"] > 4 * biased["se"]
    assert abs(1 - sound["coef"]) < 2 * sound["se"]
    route(clone(model).set_params(cutpoints=4)).fit(X, y)


def test_deaths_in_whole_years_are_grouped_and_in_months_are_not():
    X, y = weibull(1, 1000)
    age = np.log1p(900 * y["duration"]) / 0.09
    with pytest.warns(UserWarning, match="look grouped"):
        sr.PiecewiseExpPH().fit(X, sr.make_target(np.floor(age) + 0.5))
    sr.PiecewiseExpPH().fit(X, sr.make_target(np.floor(12 * age) + 0.5))


def test_light_ties_and_small_data_get_no_warning():
    for X, y in (rossi(), in_periods(0.03, 20_000), in_periods(0.3, 20)):
        sr.PiecewiseExpPH().fit(X, y)
    sr.CompetingRisks().fit(*load_mgus2(return_X_y=True))


def test_replicates_and_folds_do_not_repeat_the_warning_of_grouped_times():
    X, y = in_periods(0.3, 300)
    with pytest.warns(UserWarning, match="look grouped") as caught:
        sr.PiecewiseExpPH().bootstrap(X, y, n_resamples=3, random_state=0)
    assert len(caught) == 1
    sr.CutpointSearchCV(sr.PiecewiseExpPH(), max_cutpoints=1, cv=2).fit(X, y)


def test_the_tied_share_by_hand_and_from_counts():
    def share(y, weight=None):
        return tied_share(read_follow_up(nobody(len(y)), nobody(len(y)), y, weight))

    # Each event at 0.3 ties with 1 of the 3 others at risk; the late entrant is not among them.
    y = sr.make_target([0.3, 0.1 + 0.2, 0.3, 2, 2], [1, 1, 0, 1, 0], entry=[0, 0, 0, 0, 0.3])
    assert_allclose(share(y), [2 / 9, 3])
    assert_allclose(share(y, np.full(5, 1e6)), share(y))
    counts = np.array([3, 1, 2, 4, 1])
    assert_allclose(share(y, counts), share(y.repeat(counts)))


def test_a_sample_of_sorted_partitions_gives_the_share_of_the_whole():
    time = np.sort(np.random.default_rng(0).geometric(0.2, 30_000))
    data = pd.DataFrame({"duration": time, "event": True})
    parts = dd.from_pandas(data, npartitions=3)
    for table in (data, parts):
        with pytest.warns(UserWarning, match="on average (19|20|21)% of those at risk"):
            sr.PiecewiseExpPH().fit(table[[]], table)
