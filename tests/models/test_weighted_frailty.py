import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import sksurvrate as sr
from sksurvrate.datasets import load_cgd, make_nested_frailty
from sksurvrate.inference._resampling import Units
from tests.support import ROOT, assert_same_fit, jacobian

R = json.loads((ROOT / "tests/reference/surveys.json").read_text())
X, Y = make_nested_frailty(30, 4, 4, hazards=[0.3, 0.1, 0.1], random_state=0)
X = X.assign(w=1 + X["cluster"] % 3, s=1 + X["subcluster"] % 3 * 1.5)
WEIGHTS = {"cluster_weight": "w", "subcluster_weight": "s"}


def nested(**options):
    return sr.NestedFrailty("cluster", "subcluster", **({"cutpoints": [1, 4]} | options))


def patients():
    """The made-up weights and regions of reference/write_surveys.R."""
    X, y = load_cgd(return_X_y=True)
    return X[["id", "treat", "age"]].assign(w=1 + X["id"] % 5 / 2, region=X["id"] % 4), y


@pytest.mark.parametrize("rule", ["error", "centre", "certainty"])
def test_errors_are_those_of_the_survey_package(rule):
    X, y = patients()
    if rule != "error":
        X["region"] = X["region"].mask(X["id"] == 2, 9)
    model = sr.NestedFrailty(
        "id", cutpoints=[], cluster_weight="w", design_strata="region", lonely_cluster=rule
    ).fit(X, y)
    expected, row = R.get(rule, R["weighted"]), model.frailty_summary().iloc[0]
    found = np.r_[np.log(model.baseline_hazard_), model.coef_, np.log(row.variance)]
    assert_allclose(found, R["weighted"]["estimate"], rtol=1e-5)
    assert model.df_design_ == expected["df"]
    t, rate = stats.t.ppf(0.975, expected["df"]), model.baseline_table().iloc[0]
    errors = np.r_[
        np.log(rate.upper / rate.hazard) / t, model.summary()["se"], row.se / row.variance
    ]
    assert_allclose(errors, expected["se"], rtol=1e-4)
    assert_allclose(row.upper, row.variance * np.exp(t * errors[-1]))


def pseudo_likelihood(point):
    """Each cluster's unweighted term, for one rate and a log-normal v, on a plain grid."""
    rate, (top, low) = np.exp(point[0] + X[["x0", "x1"]].to_numpy() @ point[1:3]), np.exp(point[3:])
    d, hazard, events = (
        np.bincount(X["subcluster"], values).reshape(30, 4, 1)
        for values in (Y["event"], rate * Y["duration"], Y["event"] * np.log(rate))
    )
    s, a = X["s"].to_numpy()[::4].reshape(30, 4, 1), 1 / low
    u, t = np.linspace(-10, 10, 201), np.log1p(top)
    each = events + d * u + special.gammaln(a + d) - special.gammaln(a) + a * np.log(a)
    each -= (a + d) * np.log(a + np.exp(u) * hazard)
    given = (each * s / s.mean(axis=1, keepdims=True)).sum(axis=1)
    return special.logsumexp(given + stats.norm.logpdf(u, -t / 2, t**0.5), axis=1, b=0.1)


def test_two_levels_of_weights_maximize_the_pseudo_likelihood():
    model = nested(cutpoints=[], distribution="lognormal", **WEIGHTS).fit(X, Y)
    point = np.r_[np.log(model.baseline_hazard_), model.coef_, np.log(model.frailty_variance_)]
    weight = X["w"].to_numpy()[::16] / 2

    def scores(point):
        return weight[:, None] * jacobian(pseudo_likelihood, point, 1e-4)

    assert_allclose(model.log_likelihood_, weight @ pseudo_likelihood(point))
    assert_allclose(model.score(X, Y) * len(Y), model.log_likelihood_)
    assert_allclose(scores(point).sum(axis=0), 0, atol=1e-5)
    bread = np.linalg.inv(-jacobian(lambda p: scores(p).sum(axis=0), point, 1e-3))
    covariance = 30 * np.cov(bread @ scores(point).T)
    assert_allclose(model.covariance_, covariance[1:3, 1:3], rtol=1e-4)
    assert_allclose(model.parameter_table()["se"], np.diag(covariance)[3:] ** 0.5, rtol=1e-4)


@pytest.mark.parametrize("law", ["gamma", "inverse_gaussian"])
def test_the_models_with_one_level_are_weighted_alike(law):
    model = nested(distribution=law, **WEIGHTS).fit(X, Y)
    em = nested(distribution=law, solver="em", **WEIGHTS).fit(X, Y)
    assert_same_fit(model, em, rtol=1e-4)
    # Without its clusters, a subcluster has the product of the weights.
    product = X["w"] * X["s"] / X.groupby("cluster")["s"].transform("mean")
    alone = sr.NestedFrailty("subcluster", cutpoints=[1, 4], cluster_weight="w")
    alone.fit(X[["x0", "x1", "subcluster"]].assign(w=product), Y)
    gain = 2 * (model.log_likelihood_ - alone.log_likelihood_)
    assert_allclose(model._fit.details.statistics[0], gain, rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"truncated": True}, {"time_effects": ["x0"], "baseline": "linear"}]
)
def test_a_weight_is_that_many_copies_of_its_cluster(options):
    entry = np.minimum(np.random.default_rng(0).uniform(0.001, 0.1, len(Y)), Y["duration"])
    y, data = sr.make_target(Y["duration"], Y["event"], entry=entry), X.drop(columns="s")
    data = data.assign(w=data["w"] - 1)
    rows = np.repeat(data.index, data["w"])
    copies = data.loc[rows].drop(columns="w")
    copies["cluster"] += 100 * copies.index.duplicated()
    weighted, plain = nested(cluster_weight="w", **options).fit(data, y), nested(**options)
    plain.fit(copies, y[rows])
    assert_allclose(weighted.coef_, plain.coef_, atol=1e-5)
    assert_allclose(weighted.frailty_variance_, plain.frailty_variance_, rtol=1e-4)
    assert_allclose(weighted.score(data, y), plain.score(copies, y[rows]))


def test_scales_order_route_and_saving_change_nothing():
    model = nested(alpha=1, **WEIGHTS).fit(X, Y)
    rows = np.random.default_rng(0).permutation(len(X))
    scaled = X.assign(w=X["w"] * 1234567.8, s=X["s"] * (1 + X["cluster"])).iloc[rows]
    pipe = sr.make_survival_pipeline(
        sr.IntervalSplitter([1, 4]), nested(cutpoints=None, alpha=1, **WEIGHTS)
    )
    pipe = pickle.loads(pickle.dumps(pipe.fit(scaled, Y[rows])))
    assert_same_fit(model, pipe[-1])
    assert_allclose(pipe.frailty_summary(), model.frailty_summary(), rtol=1e-5)
    assert_allclose(pipe.predict_frailty(X), model.predict_frailty(X), rtol=1e-5)
    new = X[["x0", "x1"]][:2]
    assert_allclose(pipe[-1].survival_table(new), model.survival_table(new), rtol=1e-5)


def test_without_frailty_it_is_the_weighted_piecewise_model():
    data = pd.DataFrame({"g": np.repeat(np.arange(12), 4), "x": np.arange(48) % 7})
    data["w"], y = 1 + data["g"] % 5, sr.make_target([1, 2, 3, 4] * 12, [1, 1, 0, 1] * 12)
    model = sr.NestedFrailty("g", cutpoints=[], cluster_weight="w").fit(data, y)
    plain = sr.PiecewiseExpPH([], cluster="g").fit(data[["g", "x"]], y, data["w"])
    assert model.frailty_variance_.item() == 0
    assert_allclose(model.summary(), plain.summary(), rtol=1e-6)
    assert 0 < sr.profile_limits(model, data, y)["upper"].item() < 1


def test_the_bootstrap_keeps_to_design_strata():
    X, y = patients()
    model = sr.NestedFrailty("id", cutpoints=[], cluster_weight="w", design_strata="region")
    result = sr.bootstrap(model, X, y, n_resamples=40, random_state=0)
    assert_allclose(result.standard_error[:2], R["weighted"]["se"][1:3], rtol=0.35)


def test_whole_copies_have_the_variance_of_the_design():
    stratum, value = np.array([0, 0, 1, 1, 1]), np.array([1.0, 4, 0, 2, 7])
    units, rng = Units(np.arange(5), stratum, True, whole=True), np.random.default_rng(0)
    counts = np.array([units.draw(rng)[0] for _ in range(4000)])
    assert (counts @ np.eye(2)[stratum] == [2, 3]).all()
    expected = 2 * value[:2].var(ddof=1) + 3 * value[2:].var(ddof=1)
    assert_allclose((counts @ value).var(), expected, rtol=0.06)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": X["s"]}, {}, "cluster_weight 'w' is 2.5 in row 4.*subcluster_weight"),
        ({"s": X["x0"].abs()}, {}, "same 'subcluster'"),
        ({"w": -X["w"]}, {}, "'w' is negative in row 0"),
        ({"w": X["w"].where(X.index != 7)}, {}, "'w' has a missing value.*row 7"),
        ({"w": 0}, {}, "zero for every row"),
        ({}, {"subcluster": None}, "needs subcluster="),
        ({}, {"cov_type": "opg"}, "Leave cov_type out"),
        ({"h": X["subcluster"] % 2}, {"design_strata": "h"}, r"cluster=\['h', 'cluster'\]"),
    ],
)
def test_bad_designs_are_explained(change, options, message):
    with pytest.raises(ValueError, match=message):
        nested(**WEIGHTS).set_params(**options).fit(X.assign(**change), Y)


def test_ids_may_start_again_in_each_stratum_and_a_lonely_one_gives_no_errors():
    data = X.assign(h=X["cluster"] // 10)
    model = nested(design_strata="h", **WEIGHTS).fit(data, Y)
    again = nested(design_strata="h", **WEIGHTS).set_params(cluster=["h", "cluster"])
    assert_same_fit(model, again.fit(data.assign(cluster=data["cluster"] % 10), Y))
    with pytest.raises(ValueError, match="single cluster"):
        model.fit(X.assign(h=X["cluster"] == 0), Y).frailty_summary()


@pytest.mark.parametrize(("column", "level"), [("w", "cluster"), ("s", "subcluster")])
def test_rounded_sampling_weights_get_a_warning(column, level):
    with pytest.warns(UserWarning, match=f"only between values of '{level}'.*cluster_weight"):
        nested().fit(X.drop(columns=["w", "s"]), Y, X[column].round())
