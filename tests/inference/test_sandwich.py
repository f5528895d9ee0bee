import numpy as np
import pytest
from numpy.testing import assert_allclose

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
        np.log(table["upper"] / table["hazard"]) / 1.959964, R["survey_baseline"]["se"], rtol=1e-6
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
    with pytest.raises(ValueError, match="stratum 9 of 'region' has a single cluster"):
        SURVEY.fit(X.assign(region=X["region"].mask(X["site"] == 0, 9)), y)
