"""Kendall's tau of two lifetimes that share a frailty."""

import numpy as np

from ..._numerics.arrays import Floats
from .laws import LAWS
from .quadrature import Frailty

# The transforms below fall as exp(-pi t), and are under 1e-10 from here.
_LARGEST_T = 8.0
# A step in t must resolve the tails of log frailties, whose length is about a gamma's variance.
# Past this length tau is within 0.002 of 1, and a finer step would add nothing.
_STEP, _LONGEST_TAIL = 0.2, 1000


def kendall_taus(frailty: Frailty) -> Floats:
    """Return tau for two members of a cluster's different subclusters, and for two of one.

    Of two people whose log frailties differ by D, the chance that the frailer fails first, less the
    chance of the opposite, is tanh(D / 2). So with U and W the differences of two independent log v
    and of two log w, the taus are E (E[tanh((U + W) / 2) | U])^2 and E tanh((U + W) / 2)^2. Those
    are integrated as Fourier transforms, in which U and W separate.
    """
    law, top, low = frailty.law, frailty.top, frailty.low
    tail = low + (top if law.long_left_tail else np.sqrt(np.log1p(top)))
    step = _STEP / (1 + min(tail, _LONGEST_TAIL))
    n = int(_LARGEST_T / step)
    t = step * (np.arange(-n, n) + 0.5)
    lower = LAWS["gamma"].spectrum(t, low)
    if top == 0:
        return np.array([0.0, low / (low + 2)])
    kernel = step / np.sinh(np.pi * t)
    within = 2 * (t * kernel) @ (1 - lower * law.spectrum(t, top))
    paired = np.fft.irfft(np.fft.rfft(kernel * lower, 4 * n) ** 2)[:-1]
    between = paired @ (1 - law.spectrum(step * np.arange(1 - 2 * n, 2 * n), top))
    return np.array([between, within])
