"""Distributions of a frailty v with mean 1, as densities of u = log v.

Each is indexed by the variance of v, and differentiated by s, the log of that variance.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special, stats

from ..._numerics.arrays import Floats, safe_ratio

# Past this shape the gamma's constant and its derivatives cancel badly, and three terms of
# Stirling's series are exact to rounding.
_STIRLING_SHAPE = 200


class Law(ABC):
    """A family of frailty distributions, each log-concave in u."""

    # Whether the density of u falls only exponentially on the left.
    long_left_tail = False
    # No real frailty has so large a variance, so a search that passes it is going to infinity.
    max_variance = 1e4

    @abstractmethod
    def log_density(self, u: Floats, variance: float) -> Floats: ...

    @abstractmethod
    def by_u(self, u: Floats, variance: float) -> tuple[Floats, Floats]:
        """Return the log density's first derivative by u, and minus its second."""

    @abstractmethod
    def by_s(self, u: Floats, variance: float) -> tuple[Floats, Floats]:
        """Return the log density's first and second derivatives by s."""

    @abstractmethod
    def sufficient(self, u: Floats) -> Floats:
        """Return the statistic whose mean determines the best variance."""

    @abstractmethod
    def best_variance(self, mean_sufficient: float) -> float: ...

    @abstractmethod
    def quantile(self, probability: Floats, variance: float) -> Floats:
        """Return quantiles of v."""

    @abstractmethod
    def spectrum(self, t: Floats, variance: float) -> Floats:
        """Return |E exp(i t u)|^2: the characteristic function of the difference of two u."""

    def percentile_ratio(self, variance: float) -> float:
        """Return the 90th percentile over the 10th."""
        if variance == 0:
            return 1.0
        high, low = self.quantile(np.array([0.9, 0.1]), variance)
        return float(safe_ratio(high, low, np.inf))


class Gamma(Law):
    long_left_tail = True

    def log_density(self, u: Floats, variance: float) -> Floats:
        return _gamma_constant(1 / variance)[0] - self.sufficient(u) / variance

    def by_u(self, u: Floats, variance: float) -> tuple[Floats, Floats]:
        return -np.expm1(u) / variance, np.exp(u) / variance

    def by_s(self, u: Floats, variance: float) -> tuple[Floats, Floats]:
        _, first, second = _gamma_constant(1 / variance)
        score = self.sufficient(u) / variance - first
        return score, second - score

    def sufficient(self, u: Floats) -> Floats:
        return np.expm1(u) - u

    def best_variance(self, mean_sufficient: float) -> float:
        # log a - digamma(a) lies between 1 / (2a) and 1 / a.
        def excess(variance: float) -> float:
            return variance * _gamma_constant(1 / variance)[1] - mean_sufficient

        return optimize.brentq(excess, mean_sufficient, 2.001 * mean_sufficient, xtol=1e-300)

    def quantile(self, probability: Floats, variance: float) -> Floats:
        return stats.gamma.ppf(probability, 1 / variance, scale=variance)

    def spectrum(self, t: Floats, variance: float) -> Floats:
        if variance < 1e-5:  # the gamma functions would cancel, and u is as good as normal
            return np.exp(-variance * t * t)
        shape = 1 / variance
        return np.exp(2 * (special.loggamma(shape + 1j * t).real - special.gammaln(shape)))


def _gamma_constant(a: float) -> tuple[float, float, float]:
    """Return C = a log a - a - log gamma(a), a C' and a^2 C''."""
    if a < _STIRLING_SHAPE:
        return (
            a * np.log(a) - a - special.gammaln(a),
            a * (np.log(a) - special.digamma(a)),
            a - a * a * special.polygamma(1, a),
        )
    b = 1 / a
    return (
        np.log(a / (2 * np.pi)) / 2 - b / 12 + b**3 / 360 - b**5 / 1260,
        1 / 2 + b / 12 - b**3 / 120 + b**5 / 252,
        -1 / 2 - b / 6 + b**3 / 30 - b**5 / 42,
    )


class LogNormal(Law):
    """u is normal, with variance t = log(1 + variance) and mean -t / 2."""

    max_variance = float(np.expm1(100))  # real data give a t of 10, which is a variance of 22,000

    def log_density(self, u: Floats, variance: float) -> Floats:
        t = np.log1p(variance)
        return -np.log(2 * np.pi * t) / 2 - (u + t / 2) ** 2 / (2 * t)

    def by_u(self, u: Floats, variance: float) -> tuple[Floats, Floats]:
        t = np.log1p(variance)
        return -u / t - 0.5, np.full_like(u, 1 / t)

    def by_s(self, u: Floats, variance: float) -> tuple[Floats, Floats]:
        t, t_by_s = np.log1p(variance), variance / (1 + variance)
        first, second = (u * u / t - 1) / (2 * t) - 1 / 8, (0.5 - u * u / t) / t**2
        return first * t_by_s, second * t_by_s**2 + first * t_by_s / (1 + variance)

    def sufficient(self, u: Floats) -> Floats:
        return u * u

    def best_variance(self, mean_sufficient: float) -> float:
        return np.expm1(2 * mean_sufficient / (np.sqrt(1 + mean_sufficient) + 1))

    def quantile(self, probability: Floats, variance: float) -> Floats:
        t = np.log1p(variance)
        return np.exp(np.sqrt(t) * special.ndtri(probability) - t / 2)

    def spectrum(self, t: Floats, variance: float) -> Floats:
        return np.exp(-np.log1p(variance) * t * t)


class InverseGaussian(Law):
    def log_density(self, u: Floats, variance: float) -> Floats:
        return -(np.log(2 * np.pi * variance) + u + self.sufficient(u) / variance) / 2

    def by_u(self, u: Floats, variance: float) -> tuple[Floats, Floats]:
        return -0.5 - np.sinh(u) / variance, np.cosh(u) / variance

    def by_s(self, u: Floats, variance: float) -> tuple[Floats, Floats]:
        half = self.sufficient(u) / (2 * variance)
        return half - 0.5, -half

    def sufficient(self, u: Floats) -> Floats:
        return 4 * np.sinh(u / 2) ** 2

    def best_variance(self, mean_sufficient: float) -> float:
        return mean_sufficient

    def quantile(self, probability: Floats, variance: float) -> Floats:
        return stats.invgauss.ppf(probability, variance, scale=1 / variance)

    def spectrum(self, t: Floats, variance: float) -> Floats:
        # A Bessel function of complex order, which scipy lacks. The density is under exp(-40)
        # beyond `half_width`, and the nodes are close enough for t up to 20.
        half_width = 2 * np.arcsinh(np.sqrt(20 * variance))
        u = np.linspace(-half_width, half_width, 41 + int(20 * half_width))
        mass = special.softmax(self.log_density(u, variance))
        return np.abs(np.polynomial.polynomial.polyval(np.exp(1j * (u[1] - u[0]) * t), mass)) ** 2


LAWS: dict[str, Law] = {
    "gamma": Gamma(),
    "lognormal": LogNormal(),
    "inverse_gaussian": InverseGaussian(),
}
