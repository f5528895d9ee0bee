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
