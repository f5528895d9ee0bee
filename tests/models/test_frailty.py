import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.preprocessing import FunctionTransformer

import sksurvrate as sr
from sksurvrate.datasets import load_cgd, make_nested_frailty
from tests.support import R, assert_same_fit, jacobian

LAWS = ["gamma", "lognormal", "inverse_gaussian"]
X, Y = make_nested_frailty(40, 6, 4, hazards=[0.3, 0.1, 0.1], random_state=0)
SHARED = X.drop(columns="subcluster")


def nested(**options):
    return sr.NestedFrailty("cluster", "subcluster", **({"cutpoints": [1, 4]} | options))


def test_lognormal_matches_glmer():
    X, y = load_cgd(return_X_y=True)
    model = sr.NestedFrailty("id", distribution="lognormal", cutpoints=[100, 250])
    model.fit(X[["id", "treat", "steroids"]], y)
    expected = R["glmer"]
    assert_allclose(model.coef_, expected["coef"], rtol=1e-5)
    assert_allclose(model.summary()["se"], expected["se"], rtol=1e-4)
    assert_allclose(np.log1p(model.frailty_variance_["id"]), expected["log_variance"], rtol=1e-5)
    # glmer's frailty has median 1, and ours mean 1.
    shifted = np.log(model.baseline_hazard_) - expected["log_variance"] / 2
    assert_allclose(shifted, expected["log_baseline"], rtol=1e-5)


def shared_gamma(point, y, truncated):
    """Each cluster's log-likelihood in closed form, for one rate and x0 and x1."""
    rate, shape = np.exp(point[0] + X[["x0", "x1"]].to_numpy() @ point[1:3]), np.exp(-point[3])

    def total(values):
        return np.bincount(X["cluster"], values)

    d, before = total(y["event"]), total(rate * y["entry"]) * truncated
    value = total(y["event"] * np.log(rate)) + special.gammaln(shape + d) - special.gammaln(shape)
    after = before + total(rate * (y["duration"] - y["entry"]))
    return value + shape * np.log(shape + before) - (shape + d) * np.log(shape + after)


@pytest.mark.parametrize("truncated", [False, True])
@pytest.mark.parametrize("cov_type", ["model", "opg"])
def test_shared_gamma_maximizes_its_closed_form(truncated, cov_type):
    entry = np.minimum(np.random.default_rng(0).uniform(0.001, 0.1, len(Y)), Y["duration"])
    y = sr.make_target(Y["duration"], Y["event"], entry=entry)
    model = sr.NestedFrailty("cluster", cutpoints=[], truncated=truncated, cov_type=cov_type).fit(
        SHARED, y
    )
    point = np.r_[np.log(model.baseline_hazard_), model.coef_, np.log(model.frailty_variance_)]

    def scores(point):
        return jacobian(lambda p: shared_gamma(p, y, truncated), point, 1e-4)

    assert_allclose(
        [model.log_likelihood_, model.score(SHARED, y) * len(y)],
        shared_gamma(point, y, truncated).sum(),
    )
    assert_allclose(scores(point).sum(axis=0), 0, atol=1e-5)
    hessian = jacobian(lambda p: scores(p).sum(axis=0), point, 1e-3)
    covariance = np.linalg.inv(scores(point).T @ scores(point) if cov_type == "opg" else -hessian)
    assert_allclose(model.covariance_, covariance[1:3, 1:3], rtol=1e-4)
    row = model.frailty_summary().iloc[0]
    assert_allclose(row.se / row.variance, covariance[3, 3] ** 0.5, rtol=1e-4)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "options", [{}, {"strata": "arm", "time_effects": ["x0"], "smoothing": 2, "alpha": 1}]
)
def test_em_reaches_newtons_maximum(law, options):
    data = X.assign(arm=X.index % 2)
    newton, em = (
        nested(distribution=law, solver=s, **options).fit(data, Y) for s in ("newton", "em")
    )
    assert_same_fit(newton, em, rtol=1e-4)
    assert_allclose(em.frailty_variance_, newton.frailty_variance_, rtol=1e-4)


def test_order_ids_weights_and_splitting_change_nothing():
    rng = np.random.default_rng(0)
    weight = rng.integers(0, 3, len(X))
    rows = rng.permutation(np.repeat(X.index, weight))
    relabelled = X.assign(cluster="c" + X["cluster"].astype(str), subcluster=X["subcluster"] % 6)
    exit, event = Y["duration"][rows], Y["event"][rows]
    halves = sr.make_target(
        np.r_[exit / 2, exit], np.r_[0 * event, event], entry=np.r_[0 * exit, exit / 2]
    )
    assert_same_fit(
        nested().fit(X, Y, weight), nested().fit(relabelled.iloc[np.r_[rows, rows]], halves)
    )


def test_a_covariate_built_in_a_pipeline_equals_a_time_effect():
    late = FunctionTransformer(lambda e: e.assign(late=e["x0"] * (e["_time"] > 0)))
    pipe = sr.make_survival_pipeline(sr.IntervalSplitter([1]), late, nested(cutpoints=None)).fit(
        X, Y
    )
    direct = nested(cutpoints=[1], time_effects=["x0"]).fit(X, Y)
    assert_allclose(pipe.score(X, Y) * len(Y), direct.log_likelihood_)
    assert_allclose(pipe.predict_frailty(X), direct.predict_frailty(X), rtol=1e-6)
    with pytest.raises(ValueError, match="one row per subject"):
        y = sr.make_target(Y["duration"], Y["event"], entry=Y["duration"] / 9)
        pipe.set_params(nestedfrailty__truncated=True).fit(X, y)


@pytest.mark.parametrize("solver", ["newton", "em"])
def test_a_variance_at_zero_gives_the_simpler_fit(solver):
    # Copies of one set of rows differ less than chance would have them.
    alike = np.tile(np.arange(96), 5)
    data, y = X.iloc[alike].assign(cluster=np.repeat(range(5), 96)), Y[alike]
    model = nested(solver=solver).fit(data, y)
    families = data.assign(cluster=data["cluster"] * 100 + data["subcluster"]).drop(
        columns="subcluster"
    )
    assert_same_fit(
        model, sr.NestedFrailty("cluster", cutpoints=[1, 4]).fit(families, y), rtol=1e-4
    )
    assert model.frailty_summary().loc[
        "cluster", ["variance", "p", "percentile_ratio"]
    ].tolist() == [0, 1, 1]

    none = sr.NestedFrailty("cluster", cutpoints=[1, 4], solver=solver).fit(
        data.drop(columns="subcluster"), y
    )
    plain = sr.PiecewiseExpPH([1, 4]).fit(data[["x0", "x1"]], y)
    assert_same_fit(none, plain)
    assert_allclose(none.survival_table(data[:2]), plain.survival_table(data[:2]), rtol=1e-6)
    assert sr.likelihood_ratio_test(plain, none).pvalue == 1


def test_tests_of_variances_allow_for_the_boundary():
    both, plain = nested().fit(X, Y), sr.PiecewiseExpPH([1, 4]).fit(X[["x0", "x1"]], Y)
    top = sr.NestedFrailty("cluster", cutpoints=[1, 4]).fit(SHARED, Y)
    one, two = sr.likelihood_ratio_test(top, both), sr.likelihood_ratio_test(plain, both)
    assert_allclose(one.pvalue, stats.chi2.sf(one.statistic, 1) / 2)
    assert_allclose(two.pvalue, stats.chi2.sf(two.statistic, [1, 2]) @ [1 / 2, 1 / 4])
    assert_allclose(
        both.frailty_summary().loc["subcluster", ["statistic", "p"]], [one.statistic, one.pvalue]
    )
    assert (
        sr.compare_models({"none": plain, "top": top, "both": both})["pvalue"].iloc[-1]
        == one.pvalue
    )


def test_marginal_and_posterior_gamma_in_closed_form():
    model = sr.NestedFrailty("cluster", cutpoints=[1, 4]).fit(SHARED, Y)
    shape, rows = 1 / model.frailty_variance_.item(), SHARED[:1]
    lived = np.diag(
        model.predict_cumulative_hazard(SHARED[:24], Y["duration"][:24], frailty=1)
    ).sum()
    events, total = (
        Y["event"][:24].sum(),
        model.predict_cumulative_hazard(rows, [2, 500], frailty=1),
    )
    marginal = (1 + total / shape) ** -shape
    assert_allclose(model.predict_survival(rows.drop(columns="cluster"), [2, 500]), marginal)
    assert_allclose(
        model.predict_survival(rows.assign(cluster=-1), [2, 500], frailty="posterior"), marginal
    )
    posterior = (1 + total / (shape + lived)) ** -(shape + events)
    assert_allclose(model.predict_survival(rows, [2, 500], frailty="posterior"), posterior)
    assert_allclose(model.predict_frailty(rows[["cluster"]]), (shape + events) / (shape + lived))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("family", [0, 999])
def test_posterior_survival_is_a_ratio_of_likelihoods(law, family):
    model, new = nested(distribution=law).fit(X, Y), X[:1].assign(subcluster=family)
    more = pd.concat([X[:24], new]), np.append(Y[:24], sr.make_target([6], [0]))
    ratio = np.exp(25 * model.score(*more) - 24 * model.score(X[:24], Y[:24]))
    assert_allclose(model.predict_survival(new, [6], frailty="posterior"), ratio)


def test_posterior_frailties_average_one():
    model = nested().fit(X, Y)  # which is the score equation of the baseline's level
    assert model.predict_quantile(X[:0]).shape == (0,)
    for of in ("cluster", "subcluster"):
        assert_allclose(model.predict_frailty(X, of=of).mean(), 1, rtol=1e-6)
    assert_allclose(model.predict_frailty(X[:1].assign(cluster=-1)), 1)


def test_a_mean_that_does_not_exist_is_infinite():
    data, y = make_nested_frailty(
        200, 1, 5, cluster_variance=2, subcluster_variance=0, random_state=0
    )
    model = sr.NestedFrailty("cluster", cutpoints=[1]).fit(data.drop(columns="subcluster"), y)
    assert model.frailty_variance_.item() > 1
    assert model.predict_mean(data[:1]) == np.inf


@pytest.mark.parametrize("law", LAWS)
def test_empty_single_and_huge_clusters_are_stable(law):
    big, y = make_nested_frailty(1, 4, 2000, hazards=[1, 1, 1], random_state=0)
    odd = pd.DataFrame({"x0": 0.0, "x1": 0.0, "cluster": [-2, -3, -4], "subcluster": 0})
    data = pd.concat([X, big.assign(cluster=-1), odd])
    y = np.concatenate([Y, y, sr.make_target([0, 10, 1e-3], [0, 0, 1])])
    model = nested(distribution=law).fit(data, y)
    assert np.isfinite(model.frailty_summary()).all(axis=None)
    assert_allclose(model.coef_, [0.5**1.5, -(0.5**1.5)], atol=0.04)
    assert_allclose(model.predict_frailty(odd[:1]), 1)


def test_grouped_search_prefers_cuts():
    search = GridSearchCV(
        nested(), {"cutpoints": [[], [1, 4]]}, cv=GroupKFold(3), error_score="raise"
    )
    assert search.fit(X, Y, groups=X["cluster"]).best_params_ == {"cutpoints": [1, 4]}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"cluster": 1}, {}, "'cluster' has one value"),
        ({"subcluster": 1}, {}, "only one 'subcluster'"),
        ({"cluster": X["cluster"].where(X.index != 7)}, {}, "'cluster' has a missing value.*row 7"),
        ({}, {"cluster": None}, "needs cluster="),
        ({}, {"truncated": True, "solver": "em"}, "solver='newton'"),
        ({"cluster": X["cluster"] % 3}, {"cov_type": "opg"}, "3 clusters cannot give"),
    ],
)
def test_what_cannot_be_fitted_is_explained(change, options, message):
    with pytest.raises(ValueError, match=message):
        nested().set_params(**options).fit(X.assign(**change), Y)


def test_a_baseline_that_runs_away_under_truncation_warns():
    y = sr.make_target(Y["duration"], Y["event"], entry=Y["duration"] * 0.4)
    with pytest.warns(ConvergenceWarning) as caught:
        sr.NestedFrailty("cluster", cutpoints=[], truncated=True).fit(SHARED, y)
    assert "truncated=True" in str(caught[-1].message)


@pytest.mark.parametrize(("solver", "time"), [("newton", 1e-4), ("em", 1e-30)])
def test_a_variance_that_runs_away_is_named_and_not_chased(solver, time):
    # One village has every death, and at once. The sooner, the fewer steps EM takes to the limit.
    villages = pd.DataFrame({"village": np.repeat(np.arange(30), 10)})
    struck = villages["village"] == 0
    y = sr.make_target(np.where(struck, time, 1.0), struck)
    model = sr.NestedFrailty("village", distribution="lognormal", cutpoints=[], solver=solver)
    with pytest.warns(ConvergenceWarning, match="variance of 'village' runs to infinity"):
        model.fit(villages, y)
    assert model.n_iter_ < model.max_iter


def test_sampling_weights_are_refused():
    with pytest.raises(ValueError, match="whole number.*cluster_weight"):
        nested().fit(X, Y, np.full(len(X), 1.5))


def test_weak_levels_and_unfinished_fits_warn():
    with pytest.warns(UserWarning, match="single row"):
        nested().fit(X.assign(subcluster=X.index), Y)
    with pytest.warns(ConvergenceWarning):
        nested(solver="em", max_iter=1).fit(X, Y)


def test_a_large_lognormal_variance_is_reached():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": np.repeat(np.arange(300), 4)})
    y = sr.make_target(rng.exponential(size=1200) / np.exp(rng.normal(0, 4, 300))[X["g"]])
    model = sr.NestedFrailty("g", distribution="lognormal", cutpoints=[]).fit(X, y)
    assert_allclose(np.log1p(model.frailty_variance_), 16, rtol=0.2)


def test_weights_of_a_million_give_the_spread_of_the_subclusters_own_rates():
    X = pd.DataFrame({"g": np.repeat(np.arange(200), 300)})
    rate = np.random.default_rng(0).gamma(2, 0.5, 200)
    with pytest.warns(UserWarning, match="at least 1,000"):
        model = sr.NestedFrailty("g", cutpoints=[]).fit(X, sr.make_target(1 / rate[X["g"]]), 1e6)
    assert_allclose(model.frailty_variance_, 1 / stats.gamma.fit(rate, floc=0)[0], rtol=1e-4)
