"""The log hazard and log survival of Prentice's standardized log gamma variable.

For shape Q, k = 1 / Q^2 and a gamma variable G of shape k, it is W = log(G / k) / Q. It is normal
at Q = 0, where the usual formulas are 0 / 0, so they are rearranged here to pass through it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..._numerics.arrays import Floats
from ..._numerics.jets import Jet, chain, value_of

# Below this size of Q, two terms of Temme's expansion are good to 1e-12, and scipy's series is not.
_NEAR_NORMAL = 0.01
# The incomplete gamma has no closed derivative in its shape. Five-point differences with this step
# are good to about 1e-9.
_STEP = 2e-3
_FIRST = np.array([1, -8, 0, 8, -1]) / 12
_SECOND = np.array([-1, 16, -30, 16, -1]) / 12


def log_hazard(w: Any, q: Any) -> Any:
    return _differentiated(_hazard_terms, w, q)


def log_survival(w: Any, q: Any) -> Any:
    return _differentiated(_survival_terms, w, q)


def _differentiated(terms: Callable[[Floats, Floats], tuple[Floats, ...]], w: Any, q: Any) -> Any:
    """Lift a function that gives its own two derivatives by w, and difference it in Q."""
    at, shape = np.broadcast_arrays(value_of(w), value_of(q))
    if not isinstance(q, Jet):
        return terms(at, shape)[0]
    step = _STEP * np.maximum(np.abs(shape), 1) / np.clip(np.abs(at) / 4, 1, 100)
    each = np.array([terms(at, shape + k * step) for k in range(-2, 3)])
    (value, slope, bend), (by_q, across, _) = each[2], np.tensordot(_FIRST, each, 1) / step
    twice = np.tensordot(_SECOND, each[:, 0], 1) / step**2
    return chain([w, q], value, [slope, by_q], {(0, 0): bend, (0, 1): across, (1, 1): twice})


def _density_terms(w: Floats, q: Floats) -> tuple[Floats, ...]:
    value = -np.log(2 * np.pi) / 2 - _stirling_error(q * q) - w * w * _second_exprel(q * w)
    return value, -w * special.exprel(q * w), -np.exp(q * w)


def _survival_terms(w: Floats, q: Floats) -> tuple[Floats, ...]:
    near, value = np.abs(q) < _NEAR_NORMAL, np.empty(w.shape)
    value[near], value[~near] = _temme(w[near], q[near]), _incomplete(w[~near], q[~near])
    log_density, slope, _ = _density_terms(w, q)
    hazard = np.exp(log_density - value)
    return value, -hazard, np.where(hazard > 0, -hazard * (hazard + slope), 0)


def _hazard_terms(w: Floats, q: Floats) -> tuple[Floats, ...]:
    (log_density, slope, bend), log_alive = _density_terms(w, q), _survival_terms(w, q)[0]
    # So far out that the two logs cancel, the hazard is the rate at which the density falls.
    value = np.where(log_alive < -1e8, np.log(np.abs(slope)), log_density - log_alive)
    hazard = np.exp(value)
    return value, slope + hazard, bend + hazard * (slope + hazard)


def _temme(w: Floats, q: Floats) -> Floats:
    z = w * np.sqrt(2 * _second_exprel(q * w))
    eta = q * z
    series = np.polyval([1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3], eta)
    first = np.where(np.abs(eta) < 0.02, series, 1 / np.expm1(q * w) - 1 / eta)
    second = np.where(np.abs(eta) < 1, -1 / 540 - eta / 288, 0)
    mills = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    correction = np.nan_to_num(mills * q * (first + q * q * second))
    return special.log_ndtr(-z) + np.log1p(np.maximum(correction, -1 + 1e-16))


def _incomplete(w: Floats, q: Floats) -> Floats:
    """Return the log of the gamma's upper tail for Q > 0, else of its lower, without underflow."""
    k, log_x = q**-2.0, q * w - 2 * np.log(np.abs(q))
    x = np.exp(log_x)
    lower = special.gammainc(k, x)
    log_lower, tiny = np.log(lower), (lower < 1e-250) | (x < 1e-250)
    a, z = k[tiny], x[tiny]
    series = special.hyp1f1(1, a + 1, z)
    log_lower[tiny] = a * log_x[tiny] - z - special.gammaln(a + 1) + np.log(series)
    # The upper tail, which is slow, is computed only where the complement would lose its digits.
    log_upper, big = np.log1p(-np.exp(log_lower)), lower > 0.99
    log_upper[big] = _log_upper(k[big], x[big], log_x[big])
    log_lower[big] = np.log1p(-np.exp(log_upper[big]))
    return np.where(q > 0, log_upper, log_lower)


def _log_upper(k: Floats, x: Floats, log_x: Floats) -> Floats:
    out = np.log(special.gammaincc(k, x))
    far = out < -600
    a, z = k[far], np.minimum(x[far], 1e300)
    fraction = z
    for n in range(20 if far.any() else 0, 0, -1):  # Legendre's continued fraction
        fraction = z + 2 * n - 1 - a - n * (n - a) / fraction
    out[far] = a * log_x[far] - x[far] - special.gammaln(a) - np.log(fraction)
    return out


def _second_exprel(u: Floats) -> Floats:
    """Return (exp(u) - 1 - u) / u^2."""
    series = np.polyval(1 / special.factorial(np.arange(13, 1, -1)), np.clip(u, -0.3, 0.3))
    return np.where(np.abs(u) < 0.3, series, (np.expm1(u) - u) / (u * u))


def _stirling_error(inverse: Floats) -> Floats:
    """Return log gamma(k) less Stirling's formula, given 1 / k."""
    k = 1 / np.maximum(inverse, 1 / 20)
    exact = special.gammaln(k) - (k - 0.5) * np.log(k) + k - np.log(2 * np.pi) / 2
    series = inverse * np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], inverse**2)
    return np.where(inverse < 1 / 20, series, exact)
