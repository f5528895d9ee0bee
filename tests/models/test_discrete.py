import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvrate as sr
from sksurvrate.datasets import make_survival
from tests.support import CUTS, WEIGHTS, R, assert_matches_r, assert_same_fit, nobody, piped, rossi

ENDS = [*CUTS, 52]


def test_logit_matches_glm():
    model = sr.DiscreteTimeHazard(cutpoints=ENDS).fit(*rossi())
    assert_matches_r(model, R["logit"])
    assert_allclose(model.score(*rossi()) * 432, R["logit"]["loglik"])
    assert "odds_ratio" in model.summary()


def test_cloglog_matches_glm():
    model = sr.DiscreteTimeHazard("cloglog", cutpoints=ENDS).fit(*rossi())
    # Not the errors: glm's are from the expected information.
    assert_allclose(
        [*model.coef_, model.log_likelihood_],
        [*R["cloglog"]["coef"], R["cloglog"]["loglik"]],
        rtol=1e-6,
    )


def test_trends_match_glm():
    model = sr.DiscreteTimeHazard(cutpoints=ENDS, baseline="log", time_effects={"fin": "linear"})
    assert_matches_r(model.fit(*rossi()), R["logit_trend"])


def test_survey_errors_match_svyglm():
    model = sr.DiscreteTimeHazard(
        cutpoints=ENDS, strata="wing", cluster="site", design_strata="region"
    )
    assert_matches_r(model.fit(*rossi("wing", "site", "region"), WEIGHTS), R["logit_survey"])


def test_endless_smoothing_is_a_constant_baseline():
    smooth, constant = (
        sr.DiscreteTimeHazard(cutpoints=ENDS, **options).fit(*rossi())
        for options in ({"smoothing": 1e12}, {"baseline": "constant"})
    )
    assert_same_fit(smooth, constant)


def test_a_life_table_worked_on_paper():
    # Censored inside period 2, censored at its end, and an event after the last cut.
    y = sr.make_target([0.5, 1.5, 2, 2, 2.5, 9], [1, 0, 0, 1, 1, 1])
    model = sr.DiscreteTimeHazard(cutpoints=[1, 2, 3]).fit(nobody(6), y)
    assert model.baseline_table()["exposure"].tolist() == [6, 4, 2]
    assert_allclose(model.predict_hazard(nobody(1), [1, 1.1, 3]), [[1 / 6, 1 / 4, 1 / 2]])
    assert_allclose(model.predict_survival(nobody(1), [0.9, 1, 2.9]), [[1, 5 / 6, 5 / 8]])
    with pytest.warns(UserWarning, match="last period"):
        assert np.isnan(model.predict_hazard(nobody(1), [4]))


def test_by_default_every_period_counts_and_the_curve_is_kaplan_meier():
    model = sr.DiscreteTimeHazard().fit(nobody(5), sr.make_target([1, 2, 3, 3, 7], [1, 0, 1, 0, 1]))
    assert_allclose(model.baseline_hazard_, [1 / 5, 0, 1 / 3, 0, 0, 0, 1])
    assert_allclose(
        model.survival_table(nobody(1), [1, 2, 3, 7])["survival"], [4 / 5, 4 / 5, 8 / 15, 0]
    )
    with pytest.warns(UserWarning, match="nobody did"):
        assert model.score(nobody(1), sr.make_target([7], [0])) == -np.inf


def test_completed_periods_are_closed_on_the_left():
    y = sr.make_target([0, 0, 1, 1, 2], [1, 0, 1, 0, 0])
    assert_allclose(
        sr.DiscreteTimeHazard(closed="left").fit(nobody(5), y).baseline_hazard_, [1 / 4, 1 / 2]
    )
    with pytest.warns(UserWarning, match="closed='left'"):
        sr.DiscreteTimeHazard().fit(nobody(5), y)


def test_rows_that_meet_inside_a_period_count_once():
    X, y = rossi()
    middle = 0.37 * y["duration"]
    halves = sr.make_target(
        np.r_[middle, y["duration"]], np.r_[0 * middle, y["event"]], entry=np.r_[0 * middle, middle]
    )
    assert_matches_r(
        sr.DiscreteTimeHazard(cutpoints=ENDS).fit(X.iloc[np.r_[:432, :432]], halves), R["logit"]
    )


def test_what_it_cannot_take_is_explained():
    with pytest.raises(ValueError, match=r"distinct times.*cutpoints"):
        sr.DiscreteTimeHazard().fit(*make_survival(2000, random_state=0))
    with pytest.raises(ValueError, match="at least one must come after"):
        sr.DiscreteTimeHazard(cutpoints=[]).fit(*rossi())
    steps = sr.IntervalSplitter(ENDS), sr.ExposureOffset(per=1000), sr.DiscreteTimeHazard()
    with pytest.raises(ValueError, match="known rate"):
        sr.make_survival_pipeline(*steps).fit(*rossi())


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize("unit", [1, 1 / 12])
def test_periods_in_which_nobody_leaves_are_trials_too(route, unit):
    y = sr.make_target(np.array([1, 1, 2, 6, 6, 12]) * unit, [1, 1, 1, 1, 0, 1])
    model = route(sr.DiscreteTimeHazard(baseline="constant")).fit(nobody(6), y)
    assert_allclose(model.baseline_table()["hazard"], np.full(12, 5 / 28))


def test_completed_periods_do_not_postpone_deaths():
    y = sr.make_target([0, 0, 1, 5, 5, 11], [1, 1, 1, 1, 0, 1])
    model = sr.DiscreteTimeHazard(closed="left").fit(nobody(6), y)
    assert_allclose(model.predict_survival(nobody(1), [2, 5, 6]), [[1 / 2, 1 / 2, 1 / 4]])


def test_few_distinct_days_over_many_years():
    y = sr.make_target([400, 3000, 3000, 20_000], [1, 1, 0, 1])
    model = sr.DiscreteTimeHazard().fit(nobody(4), y)
    assert_allclose(model.predict_hazard(nobody(1), [399, 400, 401, 3000]), [[0, 1 / 4, 0, 1 / 3]])
    with pytest.warns(UserWarning, match="20,000 periods, too many to shape"):
        sr.DiscreteTimeHazard(baseline="constant").fit(nobody(4), y)


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize("closed", ["left", "right"])
@pytest.mark.parametrize("times", [np.arange(1, 31), np.sqrt(np.arange(1, 31))])
def test_placed_cuts_keep_every_event(route, closed, times):
    model = route(sr.DiscreteTimeHazard(cutpoints=2, closed=closed))
    table = model.fit(nobody(30), sr.make_target(times)).baseline_table()
    assert table["events"].tolist() == [10, 10, 10]


def test_survival_of_exactly_a_half_has_reached_the_median():
    y = sr.make_target([1, 1, 1, 2, 2, 3, 3, 3, 3, 3], [1] * 5 + [0] * 5)
    assert sr.DiscreteTimeHazard().fit(nobody(10), y).predict_quantile(nobody(1)) == 2
