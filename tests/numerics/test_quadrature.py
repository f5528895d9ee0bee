import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from sksurvrate._likelihoods.frailty.laws import LAWS
from sksurvrate._likelihoods.frailty.likelihood import log_integrals
from sksurvrate._likelihoods.frailty.mixture import Mixture
from sksurvrate._likelihoods.frailty.quadrature import Families, Frailty

# Each subcluster's events and cumulative hazard.
CLUSTERS = [
    ([0], [0.0]),
    ([0], [1e-4]),
    ([0], [300.0]),
    ([1], [0.0]),
    ([1], [0.01]),
    ([0, 0, 0], [0.3, 2, 9]),
    ([2, 0, 1, 5], [0.5, 1.5, 0.1, 2]),
    ([40, 0], [0.2, 50]),
    ([3000, 2000, 10], [2500, 100, 900]),
    ([1, 0] * 100, [0.4, 0.9] * 100),
]


def distribution(law, variance):
    t = np.log1p(variance)
    return {
        "gamma": stats.gamma(1 / variance, scale=variance),
        "lognormal": stats.lognorm(np.sqrt(t), scale=np.exp(-t / 2)),
        "inverse_gaussian": stats.invgauss(variance, scale=1 / variance),
    }[law]


def by_quad(law, top, low, events, hazard):
    d, total, prior = np.array(events), np.array(hazard), distribution(law, top)

    def log_integrand(u):
        v = np.exp(u)
        if low == 0:
            lower = -v * total
        else:
            e = 1 / low
            lower = special.gammaln(e + d) - special.gammaln(e) - d * np.log(e)
            lower = lower - (e + d) * np.log1p(v * total / e)
        return prior.logpdf(v) + u * (1 + d.sum()) + lower.sum()

    mode = optimize.minimize_scalar(lambda u: -log_integrand(u), bounds=(-20, 20)).x
    peak, points = log_integrand(mode), mode + np.array([-30, -3, -0.2, 0, 0.2, 3])
    area = integrate.quad(
        lambda u: np.exp(log_integrand(u) - peak),
        mode - 200,
        mode + 20,
        points=points,
        epsrel=1e-10,
        epsabs=0,
        limit=200,
    )[0]
    return peak + np.log(area)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("top", [0.001, 0.05, 1, 5])
@pytest.mark.parametrize("low", [0, 0.001, 0.5, 5])
def test_each_clusters_likelihood_equals_quad(law, top, low):
    frailty = Frailty(LAWS[law], top, low)
    for events, hazard in CLUSTERS:  # one at a time, so that none borrows another's extra nodes
        families = Families(
            np.array([0, len(events)]), np.array(events, float), np.array(hazard, float)
        )
        expected = by_quad(law, top, low, events, hazard)
        assert_allclose(log_integrals(families, frailty), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("law", LAWS)
def test_each_law_has_mean_one_and_its_variance(law):
    assert_allclose(distribution(law, 0.7).stats(), [1, 0.7])
    assert_allclose(
        LAWS[law].quantile(np.array([0.1, 0.9]), 0.7), distribution(law, 0.7).ppf([0.1, 0.9])
    )


# Sastry (1997), Table 5: 1 / E[frailty | alive] where 90, 75, 50 and 10% survive.
TABLE_5 = {
    0.1: ([1.011, 1.029, 1.072, 1.259], [1.011, 1.029, 1.069, 1.230], [1.011, 1.029, 1.069, 1.230]),
    0.5: ([1.054, 1.155, 1.414, 3.163], [1.053, 1.144, 1.346, 2.151], [1.053, 1.140, 1.334, 2.145]),
    1.0: ([1.111, 1.333, 2.000, 10.00], [1.105, 1.288, 1.693, 3.303], [1.102, 1.268, 1.634, 3.293]),
    2.0: ([1.234, 1.778, 4.000, 100.0], [1.210, 1.575, 2.387, 5.605], [1.190, 1.487, 2.156, 5.598]),
}


@pytest.mark.parametrize("variance", TABLE_5)
def test_sastrys_table_5(variance):
    unseen, zeros = Families(np.arange(2), np.zeros(1), np.zeros(1)), np.zeros(4)
    for law, expected in zip(
        ["gamma", "inverse_gaussian", "lognormal"], TABLE_5[variance], strict=True
    ):
        mixture = Mixture(
            Frailty(LAWS[law], variance, 0.0), unseen, zeros.astype(int), zeros, zeros
        )
        total = mixture.invert(-np.log([[0.9], [0.75], [0.5], [0.1]]))
        assert_allclose(1 / mixture.transform(total)[1].ravel(), expected, atol=0.002)


def test_percentile_ratios_of_the_papers_variances():
    ratios = [LAWS["gamma"].percentile_ratio(v) for v in (0.529, 0.2, 0.17, 0.115)]
    assert_allclose(ratios, [7.83, 3.29, 2.98, 2.43], atol=0.005)
