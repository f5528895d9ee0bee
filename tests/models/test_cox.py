import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import FunctionTransformer

import sksurvrate as sr
from sksurvrate.datasets import load_heart, make_survival
from tests.support import PERSON, WEIGHTS, R, assert_matches_r, nobody, rossi


@pytest.mark.parametrize("ties", ["efron", "breslow"])
class TestAgainstCoxph:
    def test_fit_score_and_curve(self, ties):
        model = sr.CoxPH(ties).fit(*rossi())
        assert_matches_r(model, R[ties]["plain"])
        assert_allclose(model.score(*rossi()) * 432, R[ties]["plain"]["loglik"])
        table = model.survival_table(PERSON, [10, 30.5, 52])
        assert_allclose(table["survival"], R[ties]["survival"], rtol=1e-7)
        assert_allclose(table["se"], R[ties]["survival_se"], rtol=1e-6)

    def test_weights(self, ties):
        assert_matches_r(
            sr.CoxPH(ties, cov_type="model").fit(*rossi(), WEIGHTS), R[ties]["weighted"]
        )

    def test_strata(self, ties):
        assert_matches_r(sr.CoxPH(ties, strata="wing").fit(*rossi("wing")), R[ties]["strata"])

    def test_robust(self, ties):
        assert_matches_r(
            sr.CoxPH(ties, cluster="site").fit(*rossi("site"), WEIGHTS), R[ties]["robust"]
        )

    def test_start_stop_rows(self, ties):
        heart = load_heart()
        model = sr.CoxPH(ties, strata="surgery", cluster="id")
        assert_matches_r(
            model.fit(heart.data.assign(id=heart.frame["id"]), heart.target), R[ties]["heart"]
        )

    def test_time_effects(self, ties):
        model = sr.CoxPH(ties, cutpoints=[26], time_effects=["fin"], cov_type="robust")
        assert_matches_r(model.fit(*rossi()), R[ties]["by_interval"])


@pytest.mark.parametrize("closed", ["left", "right"])
def test_a_covariate_built_in_a_pipeline_equals_a_time_effect(closed):
    X, y = rossi()
    late = FunctionTransformer(lambda e: e.assign(late=e["fin"] * (e["_time"] > 0)))
    pipe = sr.make_survival_pipeline(
        sr.IntervalSplitter([26], closed=closed), late, sr.CoxPH()
    ).fit(X, y)
    direct = sr.CoxPH(cutpoints=[26], closed=closed, time_effects=["fin"]).fit(X, y)
    assert_allclose(pipe.score(X, y) * len(y), direct.log_likelihood_)
    assert_allclose(pipe.predict_survival(X[:5]), direct.predict_survival(X[:5]), rtol=1e-7)


def test_without_covariates_it_is_nelson_aalen():
    # An event at time 0, a tie broken only by rounding, and an entry at an event's time.
    y = sr.make_target([0, 0.3, 0.1 * 3, 2, 3], [1, 1, 1, 0, 1], entry=[0, 0, 0, 0, 0.3])
    model = sr.CoxPH("breslow").fit(nobody(5), y)
    assert model.baseline_table()["exposure"].tolist() == [4, 3, 1]
    assert_allclose(
        model.predict_cumulative_hazard(nobody(1), [0.1, 0.3, 3]), [np.cumsum([1 / 4, 2 / 3, 1])]
    )
    assert_allclose(model.predict_hazard(nobody(1), [0.3, 1]), [[2 / 3, 0]])


def test_matched_pairs_in_closed_form():
    first_exposed = np.arange(300) < 200
    X = pd.DataFrame(
        {"pair": np.repeat(range(300), 2), "x": np.c_[first_exposed, ~first_exposed].ravel()}
    )
    model = sr.CoxPH(strata="pair").fit(X, sr.make_target([1, 2] * 300, [1, 0] * 300))
    assert_allclose(
        model.summary().loc["x[True]", ["coef", "se"]], [np.log(2), (1 / 200 + 1 / 100) ** 0.5]
    )


def test_a_long_robust_baseline_says_that_it_has_no_limits():
    X, y = make_survival(2000, 1, random_state=0)
    model = sr.CoxPH(cov_type="robust").fit(X, y)
    assert_allclose(model.covariance_, sr.CoxPH().fit(X, y).covariance_, rtol=0.2)
    with pytest.warns(UserWarning, match="bootstrap"):
        assert model.survival_table(X[:1], [2])[["se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("origin", [0, 60])
def test_an_event_at_the_origin_is_on_the_curve(origin):
    y = sr.make_target(origin + np.arange(4), [1, 1, 1, 0], entry=np.full(4, origin))
    model, one = sr.CoxPH().fit(nobody(4), y), nobody(1)
    assert_allclose(model.predict_survival(one, [origin]), np.exp(-1 / 4))
    assert_allclose(
        model.predict_survival(one, [origin], subject=[0], start=[origin]), np.exp(-1 / 4)
    )
    assert_allclose(model.survival_table(one, [origin])["se"], np.exp(-1 / 4) / 4)
    assert_allclose(model.predict_survival(one, [origin + 1], given=origin), np.exp(-1 / 3))
    assert model.predict_quantile(one, 0.1) == origin


def test_times_past_a_stratums_own_follow_up_warn():
    X = pd.DataFrame({"s": list("aaaabbbb")})
    model = sr.CoxPH(strata="s").fit(
        X, sr.make_target([1, 2, 3, 3, 2, 5, 8, 10], [1, 1, 0, 0] + [1] * 4)
    )
    model.predict_survival(X[4:], [10])
    with pytest.warns(UserWarning, match="no baseline after time 3"):
        model.predict_survival(X[:1], [10])


def test_new_matched_sets_are_scored_and_lone_rows_are_not():
    X = pd.DataFrame({"x": [1, 0, 1, 0, 0, 1], "pair": [0, 0, 1, 1, 2, 2]})
    y = sr.make_target([1] * 6, [1, 0] * 3)
    model = sr.CoxPH(strata="pair").fit(X, y)
    assert_allclose(model.score(X[:2].assign(pair=3), y[:2]), np.log(2 / 3) / 2)
    with pytest.warns(UserWarning, match="every Cox model scores 0"):
        model.score(X[:1], y[:1])


@pytest.mark.parametrize("average", [False, True])
def test_errors_from_running_sums_equal_those_from_whole_gradients(average):
    X, y = rossi("wing")
    model = sr.CoxPH(strata="wing", cutpoints=[26], time_effects=["fin"])
    path = {"subject": [0, 0, 1, 2], "start": [0, 20, 5, 0], "given": 3, "average": average}
    quick, whole = (
        m.fit(X, y).survival_table(X[:4], [2, 10, 30], **path)
        for m in (model, sr.CompetingRisks(model))
    )
    assert_allclose(quick["se"], whole["se"], atol=1e-12)
