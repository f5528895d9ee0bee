import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sksurvrate as sr
from sksurvrate.datasets import make_competing_risks
from tests.support import CUTS, MAIN, WEIGHTS, R, piped, rossi

X, Y = rossi()
PLAIN = sr.PiecewiseExpPH(CUTS).fit(X, Y)


def test_likelihood_ratio_matches_glm_across_routes_and_orders():
    test = sr.likelihood_ratio_test(piped(sr.PiecewiseExpPH([])).fit(X[::-1], Y[::-1]), PLAIN)
    statistic = 2 * (R["plain"]["loglik"] - R["constant"]["loglik"])
    assert_allclose(
        [test.statistic, test.df, test.pvalue], [statistic, 3, stats.chi2.sf(statistic, 3)]
    )


@pytest.mark.parametrize(
    ("small", "message"),
    [
        (sr.PiecewiseExpPH([]).fit(X[1:], Y[1:]), "different data"),
        (sr.PiecewiseExpPH([]).fit(X, Y, 4 * WEIGHTS), "different data"),
        (sr.PiecewiseExpPH([26], closed="left").fit(X[[]], Y), "closed='left'"),
        (
            sr.PiecewiseExpPH([]).fit(X, sr.make_target(Y["duration"], np.roll(Y["event"], 1))),
            "different data",
        ),
        (sr.PiecewiseExpPH([20]).fit(X, Y), "lacks its cuts at 20"),
        (sr.PiecewiseExpPH(CUTS, time_effects=["fin"]).fit(X, Y), "10 parameters and large has 7"),
        (sr.CoxPH().fit(X, Y), "cannot be compared"),
    ],
)
def test_what_cannot_be_compared_is_refused(small, message):
    with pytest.raises(ValueError, match=message):
        sr.likelihood_ratio_test(small, PLAIN)


def test_doubtful_comparisons_warn():
    with pytest.warns(UserWarning, match="robust errors"):
        sr.likelihood_ratio_test(sr.PiecewiseExpPH([], cov_type="robust").fit(X, Y), PLAIN)
    with pytest.warns(UserWarning, match="small uses 'site'"):
        sr.likelihood_ratio_test(sr.PiecewiseExpPH([]).fit(rossi("site")[0][["site"]], Y), PLAIN)


def test_a_shared_shape_can_be_tested():
    X, y = make_competing_risks(500, 1, random_state=0)
    models = {
        p: sr.CompetingRisks(cutpoints=[1, 4], proportional=p).fit(X, y) for p in (True, False)
    }
    table = sr.compare_models(models)
    assert table["n_parameters"].tolist() == [6, 8]
    assert table["pvalue"].iloc[1] < 1e-6


@pytest.mark.parametrize("model", [PLAIN, piped(PLAIN), sr.MultiplicativeHazard(cutpoints=CUTS)])
def test_proportionality_matches_glm(model):
    table = sr.proportionality_test(model, X, Y)
    assert table.index.tolist() == [*MAIN, "all"]
    assert table["df"].tolist() == [3, 3, 3, 9]
    assert_allclose(
        table.loc["fin", "statistic"], 2 * (R["by_interval"]["loglik"] - R["plain"]["loglik"])
    )


def test_proportionality_is_a_wald_test_under_robust_errors():
    model = sr.CoxPH(cutpoints=CUTS, cov_type="robust")
    statistic = sr.proportionality_test(model, X, Y, form="log").loc["age", "statistic"]
    z = model.set_params(time_effects={"age": "log"}).fit(X, Y).summary().loc["age:log(time)", "z"]
    assert_allclose(statistic, z**2)


def test_proportionality_by_cause_and_without_intervals():
    table = sr.proportionality_test(
        sr.CompetingRisks(cutpoints=[2]), *make_competing_risks(300, 1, random_state=0)
    )
    assert table.index.tolist() == [(1, "x0"), (1, "all"), (2, "x0"), (2, "all")]
    with pytest.raises(ValueError, match="one interval"):
        sr.proportionality_test(sr.PiecewiseExpPH([]), X, Y)
