import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score

import sksurvrate as sr
from sksurvrate._numerics import sandwich
from tests.support import CUTS, PERSON, WEIGHTS, R, assert_matches_r, piped, rossi

SURVEY = sr.PiecewiseExpPH(CUTS, cluster="site", design_strata="region")


def test_matches_sandwich():
    by_row = sr.PiecewiseExpPH(CUTS, cov_type="robust")
    assert_matches_r(by_row.fit(*rossi()), R["by_row"])
    assert_matches_r(piped(by_row).fit(*rossi())[-1], R["by_row"])
    assert_matches_r(sr.PiecewiseExpPH(CUTS, cluster="site").fit(*rossi("site")), R["by_site"])
    assert_matches_r(
        sr.PiecewiseExpPH(CUTS, cluster="site", cov_type="model").fit(*rossi("site")), R["plain"]
    )


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_matches_survey_at_any_scale_of_weights(scale):
    model = SURVEY.fit(*rossi("site", "region"), WEIGHTS * scale)
    assert_matches_r(model, R["survey"])
    table = model.baseline_table()
    assert_allclose(
        np.log(table["upper"] / table["hazard"]) / stats.t.ppf(0.975, 20),
        R["survey_baseline"]["se"],
        rtol=1e-6,
    )
    assert_allclose(
        model.survival_table(PERSON, [30])[["survival", "se"]], [R["survey_survival"]], rtol=1e-6
    )


def test_zero_weights_make_a_subpopulation():
    X, y = rossi("site", "region")
    assert_matches_r(SURVEY.fit(X, y, WEIGHTS * (X["site"] > 2)), R["survey_domain"])


def test_cluster_ids_are_read_within_design_strata():
    X, y = rossi("site", "region")
    assert_matches_r(SURVEY.fit(X.assign(site=X["site"] // 4), y, WEIGHTS), R["survey"])


@pytest.mark.parametrize("size", [35, 500])
def test_clusters_may_span_the_batches_that_scores_are_read_in(monkeypatch, size):
    monkeypatch.setattr(sandwich, "WORK_SIZE", size)
    assert_matches_r(SURVEY.fit(*rossi("site", "region"), WEIGHTS), R["survey"])


def test_a_stratum_with_one_cluster_is_named():
    X, y = rossi("site", "region")
    model = SURVEY.fit(X.assign(region=X["region"].mask(X["site"] == 0, 9)), y)
    assert np.isnan(model.covariance_).all()
    for table in (model.summary, model.baseline_table, lambda: model.survival_table(PERSON)):
        with pytest.raises(ValueError, match="stratum 9 of 'region' has a single cluster"):
            table()


def test_folds_that_leave_a_stratum_one_cluster_can_be_scored():
    X, y = pd.DataFrame({"site": range(4), "region": [0, 0, 1, 1]}), sr.make_target([2] * 4)
    model = clone(SURVEY).set_params(cutpoints=[])
    scores = cross_val_score(model, X, y, groups=X["site"], cv=GroupKFold(4), error_score="raise")
    assert_allclose(scores, np.log(0.5) - 1)


@pytest.mark.parametrize("kind", [sr.PiecewiseExpPH, sr.CoxPH, sr.DiscreteTimeHazard])
def test_clustered_limits_and_tests_use_students_t(kind):
    model = kind(cutpoints=[*CUTS, 52], cluster="site", design_strata="region")
    table = model.fit(*rossi("site", "region")).summary()
    assert model.df_design_ == 24 - 4
    assert_allclose(np.log(table["upper"]), table["coef"] + stats.t.ppf(0.975, 20) * table["se"])
    assert_allclose(table["p"], 2 * stats.t.sf(table["z"].abs(), 20))
    survival, se, lower = model.survival_table(PERSON, [39]).loc[0, ["survival", "se", "lower"]]
    spread = np.log(np.log(lower) / np.log(survival)) * -survival * np.log(survival)
    assert_allclose(spread / se, stats.t.ppf(0.975, 20))


def test_a_joint_test_is_the_adjusted_f():
    row = sr.proportionality_test(SURVEY, *rossi("site", "region")).loc["all"]
    assert_allclose(row["pvalue"], stats.f.sf(row["statistic"] * 12 / (9 * 20), 9, 12))


def test_a_saturated_table_has_no_robust_errors():
    X, deaths = sr.datasets.load_ghana_kenya(return_X_y=True)
    model = sr.MultiplicativeHazard("age", "months", interactions=[("age", "country")])
    with pytest.warns(UserWarning, match="is NaN.*saturated"):
        model.set_params(cov_type="robust").fit(X, deaths)
    assert model.summary()[["se", "p"]].isna().all(axis=None)
    with pytest.warns(UserWarning, match="limits are NaN.*saturated"):
        assert model.baseline_table()["upper"].isna().all()


@pytest.mark.parametrize("kind", [sr.PiecewiseExpPH, sr.CoxPH, sr.DiscreteTimeHazard])
@pytest.mark.parametrize("n_clusters", [2, 12])
def test_an_arm_with_one_cluster_has_no_robust_error(kind, n_clusters):
    X, y = rossi()
    X = X[["age"]].assign(site=X.index % n_clusters, treated=(X.index % n_clusters == 0) * 1)
    with pytest.warns(UserWarning, match="of 'treated' is NaN.*one cluster"):
        model = kind(cutpoints=[*CUTS, 52], cluster="site").fit(X, y)
    assert model.summary()["p"].isna().tolist() == [False, True]


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize("kind", [sr.PiecewiseExpPH, sr.CoxPH, sr.MultiplicativeHazard])
def test_a_list_of_columns_is_their_combinations(kind, route):
    X, y = rossi("site", "region", "wing")
    X = X.assign(
        half=X["site"] // 12, rest=X["site"] % 12, odd=X["region"] % 2, high=X["region"] // 2
    )
    keys = {
        "strata": ["wing", "odd"],
        "cluster": ["half", "rest"],
        "design_strata": ["odd", "high"],
    }
    listed = route(kind(cutpoints=[26], **keys)).fit(
        several := X.drop(columns=["site", "region"]), y
    )
    single = X[["fin", "age", "prio", "site", "region"]].assign(s=X["wing"] + X["odd"].astype(str))
    pasted = kind(cutpoints=[26], strata="s", cluster="site", design_strata="region").fit(single, y)
    assert_allclose(listed.summary(), pasted.summary(), rtol=1e-6)
    assert_allclose(
        listed.predict_survival(several[:4], [30]), pasted.predict_survival(single[:4], [30])
    )
    assert listed.baseline_table()["stratum"].iloc[0] == "east, 0"
    result = listed.bootstrap(
        several, y, statistic=lambda m: m.summary()["se"], n_resamples=8, random_state=0
    )
    assert_allclose(result.replicates.mean(), result.estimate, rtol=0.3)


@pytest.mark.parametrize("rule", ["centre", "certainty"])
def test_a_lonely_cluster_is_treated_as_survey_does(rule):
    X, y = rossi("site", "region")
    X = X.assign(region=X["region"].mask(X["site"] < 6, 10 + X["site"]))
    model = clone(SURVEY).set_params(lonely_cluster=rule).fit(X, y, WEIGHTS)
    assert_matches_r(model, R[f"lonely_{rule}"])
    X, y = sr.datasets.make_survival(4800, 1, random_state=0)  # so many that estimates are linear
    X = X.assign(site=X.index % 24, region=np.minimum(X.index % 24, 12))
    result = (
        model.set_params(cutpoints=[]).fit(X, y).bootstrap(X, y, n_resamples=300, random_state=0)
    )
    assert_allclose(result.standard_error, model.summary()["se"], rtol=0.15)
