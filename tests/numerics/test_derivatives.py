"""Every likelihood's gradient and information against central differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sksurvrate as sr
from sksurvrate._core import core_of
from sksurvrate._likelihoods.frailty.laws import LAWS
from sksurvrate._likelihoods.frailty.quadrature import Frailty
from sksurvrate._likelihoods.partial import PartialLikelihood
from sksurvrate._likelihoods.piecewise import piecewise_gradient, piecewise_profile
from sksurvrate._likelihoods.trials import Trials
from sksurvrate.datasets import make_nested_frailty
from tests.support import jacobian, sample_of

OPTIONS = [{}, {"strata": "arm"}, {"time_effects": {"x0": "interval", "x1": "log"}}]


def read(model, ids=False):
    X, y = make_nested_frailty(12, 4, 3, hazards=[0.3, 0.2, 0.2], random_state=0)
    rng = np.random.default_rng(0)
    X = X.assign(arm=rng.integers(2, size=len(X))).drop(columns=[] if ids else list(X)[2:])
    exit = np.ceil(y["duration"] * 2) / 2
    y = sr.make_target(exit, y["event"], entry=exit * rng.choice([0, 0.4], len(X)))
    return sample_of(model, X, y, rng.integers(1, 4, len(X)))


def check(evaluate, size):
    point = np.random.default_rng(1).normal(0, 0.2, size)
    _, gradient, information = evaluate(point)
    assert_allclose(gradient, jacobian(lambda p: evaluate(p)[0], point), rtol=1e-6, atol=1e-5)
    assert_allclose(information, -jacobian(lambda p: evaluate(p)[1], point), rtol=1e-6, atol=1e-5)


def form_of(model, layout):
    core = core_of(model)
    return core.likelihood.form(layout, core.specification.penalty(layout))


def parts(found):
    return found.value, found.gradient, found.information


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("form", [{}, {"smoothing": 3.0}, {"baseline": "log"}])
def test_piecewise(options, form):
    model = sr.PiecewiseExpPH([1, 4], **options, **form)
    sample = read(model)
    form = form_of(model, sample.layout)
    check(lambda b: parts(piecewise_profile(sample.data, form, b)), len(sample.layout.names))


@pytest.mark.parametrize("options", OPTIONS[:2])
@pytest.mark.parametrize("form", [{}, {"smoothing": 3.0}, {"baseline": "log"}])
def test_the_piecewise_gradient_alone(options, form):
    model = sr.PiecewiseExpPH([1, 4], **options, **form)
    sample = read(model)
    spells, form = sample.data, form_of(model, sample.layout)
    coef = np.linspace(-0.2, 0.3, len(sample.layout.names))
    slope = jacobian(lambda b: piecewise_profile(spells, form, b).value, coef)
    assert_allclose(piecewise_gradient(spells, form, coef), slope, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("efron", [False, True])
def test_cox(options, efron):
    sample = read(sr.CoxPH(cutpoints=[1, 4], **options))
    likelihood = PartialLikelihood(sample.data, efron)
    check(lambda b: parts(likelihood.profile(b)), len(sample.layout.names))


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_discrete(options, link):
    model = sr.DiscreteTimeHazard(link, cutpoints=[1, 4, 8], **options)
    sample = read(model)
    trials, k = Trials(sample.data, core_of(model).likelihood.link), sample.data.exposure.n_cells
    check(lambda p: trials.derivatives(p[k:], p[:k]), k + len(sample.layout.names))


def clustered(**options):
    model = sr.NestedFrailty("cluster", "subcluster", cutpoints=[1, 4], **options)
    sample = read(model, ids=True)
    data = sample.data[0]
    return data, data.spells.exposure.n_cells, len(sample.layout.names)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("options", "variances"),
    [
        *((options, [0.5, 0.7]) for options in [*OPTIONS, {"truncated": True}]),
        *(({}, variances) for variances in ([0, 0.7], [0.5, 0], [0.002, 4], [4, 0.002])),
    ],
)
def test_frailty(law, options, variances):
    data, k, p = clustered(**options)

    def evaluate(point):
        arguments = point[k:-2], point[:k] - 1, Frailty(LAWS[law], *variances * np.exp(point[-2:]))
        found = data.derivatives(*arguments, by_cluster=True)
        assert_allclose(found.scores.sum(axis=0), found.gradient, atol=1e-9)
        return data.value(*arguments), found.gradient, found.information

    check(evaluate, k + p + 2)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("truncated", [False, True])
@pytest.mark.parametrize("level", [0, 1])
def test_frailty_slope_at_zero_variance(law, truncated, level):
    data, k, p = clustered(truncated=truncated)

    def at(variance):
        variances = np.where(np.arange(2) == level, variance, 0.6)
        return np.zeros(p), np.full(k, -1.0), Frailty(LAWS[law], *variances)

    slope = (4 * data.value(*at(1e-5)) - data.value(*at(2e-5)) - 3 * data.value(*at(0))) / 2e-5
    assert_allclose(data.leaving_zero(*at(0))[0, level], slope, rtol=1e-4)
