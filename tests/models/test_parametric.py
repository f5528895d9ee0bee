"""Parametric laws against survreg, scipy's distributions and known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import sksurvrate as sr
from sksurvrate._core import core_of
from sksurvrate._likelihoods.parametric import gamma_tail
from sksurvrate.datasets import load_heart, make_competing_risks, make_survival
from tests.support import (
    CUTS,
    PERSON,
    WEIGHTS,
    R,
    assert_matches_r,
    assert_same_fit,
    integral,
    jacobian,
    nobody,
    piped,
    rossi,
    sample_of,
)

Parametric = sr.ParametricSurvival
X, Y = make_survival(400, 2, random_state=0)
FORMS = [
    *(
        (law, "aft")
        for law in (
            "exponential",
            "weibull",
            "lognormal",
            "loglogistic",
            "gamma",
            "generalized_gamma",
        )
    ),
    *((law, "ph") for law in ("exponential", "weibull", "gompertz")),
]
every_form = pytest.mark.parametrize(("law", "form"), FORMS)


def distribution(law, form, linear, own):
    """The same law in scipy, from what the model reports."""
    location, (other, shape) = own[0] + linear, np.pad(own[1:], (0, 3 - len(own)))
    scale = np.exp(other)
    if law == "gompertz":
        return stats.gompertz(np.exp(location) / other, scale=1 / other)
    if form == "ph":
        return stats.weibull_min(scale, scale=np.exp(-location / scale))
    if law in ("gamma", "generalized_gamma"):
        q = scale if law == "gamma" else shape
        return stats.gengamma(q**-2, q / scale, scale=np.exp(location) * (q * q) ** (scale / q))
    if law == "lognormal":
        return stats.lognorm(scale, scale=np.exp(location))
    return (stats.fisk if law == "loglogistic" else stats.weibull_min)(
        1 / scale, scale=np.exp(location)
    )


def draw(law, shape, n, rng):
    X = pd.DataFrame({"x": rng.normal(size=n)})
    own = {
        "gompertz": [-shape, shape],
        "gamma": [0, -np.log(shape) / 2],
        "generalized_gamma": [0, -np.log(shape), -0.7],
    }
    truth = distribution(law, "aft", 0.5 * X["x"], np.array(own.get(law, [0, -np.log(shape)])))
    return X, truth.rvs(random_state=rng)


@pytest.mark.parametrize("law", R["survreg"])
def test_matches_survreg(law):
    plain = Parametric(law).fit(*rossi())
    robust = Parametric(law, cluster="site", tol=1e-9).fit(*rossi("site"), WEIGHTS)
    for name, model in {"plain": plain, "robust": robust}.items():
        expected, table = R["survreg"][law][name], model.parameter_table()
        assert_matches_r(model, expected)
        assert_allclose(table["estimate"], expected["others"], rtol=1e-6)
        assert_allclose(table["se"], expected["others_se"], rtol=1e-6)
    assert_allclose(plain.predict_quantile(PERSON, 0.25), R["survreg"][law]["quartile"], rtol=1e-6)
    assert sr.metrics.concordance_index(rossi()[1], plain.predict(rossi()[0])) > 0.6


@every_form
def test_the_likelihood_and_the_predictions_are_scipys(law, form):
    data, time = draw("weibull", 1.5, 300, np.random.default_rng(0))
    event, entry = np.arange(300) % 4 > 0, time * (np.arange(300) % 3) / 4
    y = sr.make_target(time, event, entry=entry)
    model = Parametric(law, form=form).fit(data, y)
    own = model.parameter_table()["estimate"].to_numpy()
    each = distribution(law, form, data.to_numpy() @ model.coef_, own)
    logs = np.where(event, each.logpdf(time), each.logsf(time)) - each.logsf(entry)
    assert_allclose([model.log_likelihood_, 300 * model.score(data, y)], logs.sum())

    one, first, times = (
        distribution(law, form, model.coef_ @ data.iloc[0], own),
        data[:1],
        np.array([0.1, 1, 3]),
    )
    assert_allclose(model.predict_survival(first, times, given=0.1)[0], one.sf(times) / one.sf(0.1))
    assert_allclose(model.predict_density(first, times)[0], one.pdf(times))
    assert_allclose(model.predict_quantile(first, 0.9), one.ppf(0.9))
    assert_allclose(model.predict_mean(first), integrate.quad(one.sf, 0, np.inf)[0], rtol=1e-6)
    assert_allclose(model.predict_mean(first, 2), integrate.quad(one.sf, 0, 2)[0], rtol=1e-6)


@every_form
@pytest.mark.parametrize("cure", [False, ["x1"]])
def test_derivatives(law, form, cure):
    model = Parametric(law, form=form, cure=cure)
    y = sr.make_target(Y["duration"], Y["event"], entry=Y["duration"] * (X.index % 2) / 3)
    sample, likelihood = sample_of(model, X, y, 1 + X.index % 3), core_of(model).likelihood
    point = np.random.default_rng(1).normal(
        0, 0.2, len(sample.layout.names) + len(likelihood.names)
    )

    def at(point):
        with np.errstate(all="ignore"):
            return likelihood.evaluate(sample.data, point)

    assert_allclose(at(point).gradient, jacobian(lambda p: at(p).value, point), 1e-6, 1e-5)
    assert_allclose(at(point).information, -jacobian(lambda p: at(p).gradient, point), 1e-5, 1e-4)


@pytest.mark.parametrize("q", [-3, -0.5, -0.0101, -0.0099, 0, 1e-7, 0.0099, 0.0101, 1, 4])
@pytest.mark.parametrize("w", [-6, -0.3, 0, 2])
def test_the_gamma_tail_is_the_integral_of_its_hazard_on_both_sides_of_normal(q, w):
    with np.errstate(all="ignore"):
        area = integrate.quad(
            lambda v: np.exp(gamma_tail.log_hazard(np.array([v]), q)[0]), w, w + 1
        )
        fall = -np.diff(gamma_tail.log_survival(np.array([w, w + 1.0]), q))
    assert_allclose(fall, area[0], rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("shape", [0.2, 25])
@pytest.mark.parametrize(("law", "form"), [pair for pair in FORMS if pair[0] != "exponential"])
def test_extreme_shapes_converge_in_any_unit(law, form, shape):
    rng = np.random.default_rng(0)
    data, time = draw(law, shape, 200, rng)
    end = 1.2 * rng.permutation(time)
    fits = [
        Parametric(law, form=form).fit(
            data, sr.make_target(np.minimum(time, end) * unit, time <= end)
        )
        for unit in (1e-8, 1e9)
    ]
    assert_allclose(*(fit.summary() for fit in fits), rtol=1e-6, atol=1e-12)
    truth = -0.5 * shape if (law, form) == ("weibull", "ph") else 0.5
    assert abs(fits[0].coef_[0] - truth) < 3 * fits[0].summary()["se"].iloc[0]


def test_the_two_forms_of_the_weibull_are_one_model():
    aft, ph = (Parametric(form=form).fit(X, Y) for form in ("aft", "ph"))
    assert_allclose(
        ph.coef_, -aft.coef_ / np.exp(aft.parameter_table().loc["log_scale", "estimate"])
    )
    assert_allclose(ph.survival_table(X[:2]), aft.survival_table(X[:2]), rtol=1e-6)


def test_the_exponential_is_the_piecewise_model_without_cuts():
    heart, steps = (
        load_heart(return_X_y=True),
        (sr.IntervalSplitter(3), sr.ExposureOffset(per=1000)),
    )
    one, other = (
        sr.make_survival_pipeline(*clone(steps), last).fit(*heart)
        for last in (Parametric("exponential", form="ph"), sr.PiecewiseExpPH(baseline="constant"))
    )
    assert_same_fit(one[-1], other[-1])
    assert_allclose(one.parameter_table(), other.parameter_table(), rtol=1e-6)
    assert_allclose(*(m.survival_table(heart[0][:2], [50, 900]) for m in (one, other)), rtol=1e-6)


@pytest.mark.parametrize(
    "model", [Parametric("loglogistic"), Parametric(cure=["g"], alpha=1)], ids=repr
)
def test_weights_splitting_and_episodes_change_nothing(model):
    X, Y = cured_sample(300)
    weight, half = 1 + X.index % 2, Y["duration"] / 2
    rows = np.repeat(X.index, weight)
    entry, exit = np.r_[0 * half[rows], half[rows]], np.r_[half[rows], Y["duration"][rows]]
    split = sr.make_target(exit, np.r_[0 * rows, Y["event"][rows]], entry=entry)
    assert_same_fit(
        clone(model).fit(X, Y, weight), piped(model).fit(X.iloc[np.r_[rows, rows]], split)[-1]
    )


def cured_sample(n=3000, share=lambda g: special.expit(-1 + 1.5 * g)):
    rng = np.random.default_rng(0)
    data, time = draw("weibull", 2, n, rng)
    data["g"], end = data.index % 2, rng.uniform(2, 20, n)
    time[rng.random(n) < share(data["g"])] = np.inf
    return data, sr.make_target(np.minimum(time, end), time <= end)


def test_a_cure_model_recovers_its_truth():
    data, y = cured_sample()
    model = Parametric(cure=["g"], time_features=["x"]).fit(data, y)
    summary, table = model.summary(), model.parameter_table()
    assert summary.index.tolist() == ["x", "cure:g"]
    assert (np.abs(summary["coef"] - [0.5, 1.5]) < 3 * summary["se"]).all()
    assert (np.abs(table["estimate"] - [0, -np.log(2), -1]) < 3 * table["se"]).all()
    few, times = data[:2], [0.5, 2, np.inf]
    cured = model.predict_cure_probability(few)[:, None]
    rest = model.predict_survival(few, times, susceptible=True)
    assert_allclose(model.predict_survival(few, times), cured + (1 - cured) * rest)
    assert np.isinf(model.predict_quantile(few, 0.6)).tolist() == [False, True]
    assert np.isinf(model.predict_mean(few)).all()
    assert np.isfinite(model.predict_mean(few, susceptible=True)).all()
    assert np.diff(model.predict(few.assign(x=0))) < 0


def test_a_cured_share_on_a_bound_is_named():
    data, y = cured_sample(400, lambda g: 0)
    with pytest.warns(ConvergenceWarning, match="cured share runs to 0, so"):
        model = Parametric(cure=True).fit(data, y)
    assert_same_fit(model, Parametric().fit(data, y))
    assert np.isnan(model.parameter_table().loc["cure:intercept", "se"])
    with pytest.warns(ConvergenceWarning) as caught:
        Parametric(cure=["g"], time_features=["x"]).fit(*cured_sample(400, lambda g: 0.3 + 0.7 * g))
    assert "cured share runs to 1 for some rows" in str(caught[0].message)


def test_tails_that_are_too_heavy_have_no_mean():
    for shape, finite in ((0.7, False), (1.3, True)):
        model = Parametric("loglogistic").fit(
            *(lambda d, t: (d[[]], sr.make_target(t)))(
                *draw("loglogistic", shape, 2000, np.random.default_rng(0))
            )
        )
        one = distribution("loglogistic", "aft", 0, model.parameter_table()["estimate"].to_numpy())
        assert_allclose(model.predict_mean(nobody(1)), one.mean() if finite else np.inf, rtol=1e-6)


def test_only_nested_laws_are_tested_against_each_other():
    fits = {law: Parametric(law).fit(*rossi()) for law, _ in FORMS}
    steps, constant = (sr.PiecewiseExpPH(cuts).fit(*rossi()) for cuts in (CUTS, []))
    assert sr.likelihood_ratio_test(fits["weibull"], fits["generalized_gamma"]).df == 1
    assert sr.likelihood_ratio_test(fits["exponential"], steps).df == 3
    assert sr.likelihood_ratio_test(constant, fits["gompertz"]).df == 1
    for small, large in [("exponential", "lognormal"), ("loglogistic", "generalized_gamma")]:
        with pytest.raises(ValueError, match=f"its {small} baseline is not a case"):
            sr.likelihood_ratio_test(fits[small], fits[large])
    with pytest.raises(ValueError, match="its weibull baseline is not a case"):
        sr.likelihood_ratio_test(fits["weibull"], steps)
    test = sr.likelihood_ratio_test(
        *(Parametric(cure=c).fit(*cured_sample(60)) for c in (False, True))
    )
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2)


@pytest.mark.parametrize("second", [Parametric("lognormal"), sr.PiecewiseExpPH([1, 4])], ids=repr)
def test_incidence_of_parametric_causes_is_the_integral_of_their_densities(second):
    data, y = make_competing_risks(600, 1, random_state=0)
    y = sr.make_target(y["duration"] ** 2, y["event"])  # so that a hazard is infinite at 0
    model, first = sr.CompetingRisks({1: Parametric(), 2: second}).fit(data, y), data[:1]
    found = model.predict_cumulative_incidence(first, [9, np.inf])[0]
    edges = [0, *np.geomspace(1e-12, 1, 25), 2, 3]
    for cause in (1, 2):

        def density(root, cause=cause):
            return 2 * root * model.predict_density(first, root**2, cause=cause)[0]

        assert_allclose(found[cause, 0], integral(density, edges), rtol=1e-6)
    assert_allclose(found.sum(axis=0), 1)
    assert found[0, 1] < 1e-9


def test_incidence_errors_of_exponential_causes_are_those_in_closed_form():
    data, y = make_competing_risks(300, 1, random_state=0)
    path = {"subject": [0, 0, 1], "start": [0, 2, 1]}
    tables = [
        sr.CompetingRisks(model).fit(data, y).incidence_table(data[:3], [0.5, 5], **path)
        for model in (Parametric("exponential"), sr.PiecewiseExpPH([]))
    ]
    assert_allclose(*tables, rtol=1e-6, atol=1e-10)


def test_it_has_no_cuts_and_explains_what_it_cannot_take():
    model = Parametric().fit(X, Y)
    for name in ("cutpoints_", "baseline_table", "baseline_hazard_", "predict_cure_probability"):
        assert not hasattr(model, name)
    at_zero = sr.make_target(Y["duration"] * (X.index != 7), Y["event"] | (X.index == 7))
    with pytest.raises(ValueError, match="event at time 0 in row 7"):
        model.fit(X, at_zero)
    assert np.isfinite(Parametric("gompertz").fit(X, at_zero).log_likelihood_)
    with pytest.raises(ValueError, match="lognormal law, must be one of 'aft'"):
        Parametric("lognormal", form="ph").fit(X, Y)
    with pytest.raises(ValueError, match="known rate.*form='ph'"):
        sr.make_survival_pipeline(sr.IntervalSplitter(), sr.ExposureOffset(per=9), model).fit(X, Y)
    with pytest.warns(ConvergenceWarning):
        model.fit(nobody(3), sr.make_target([2, 2, 2]))
