"""One product-limit curve: Kaplan-Meier's survival, and Aalen-Johansen's incidence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Ints, safe_ratio


def running(values: Floats) -> Floats:
    """Return the sums of the first 0, 1, 2... rows."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


@dataclass(frozen=True)
class ProductLimit:
    """The m risk sets that a curve goes through, in order of time.

    The parameters are the hazards h[k, c] = events[k, c] / at_risk[k]. Results by time have m + 1
    rows, the first for before any event; `passed` indexes them.

    Attributes
    ----------
    time, at_risk : (m,)
    events : (m, C)
        By cause.
    """

    time: Floats
    at_risk: Floats
    events: Floats

    def passed(self, times: Floats) -> Ints:
        return np.searchsorted(self.time, times, side="right")

    @cached_property
    def hazards(self) -> Floats:
        return self.events / self.at_risk[:, None]

    @cached_property
    def hazard(self) -> Floats:
        """That of any cause, which is exactly 1 where nobody is left."""
        return np.minimum(self.events.sum(axis=1) / self.at_risk, 1)

    @cached_property
    def log_slope(self) -> Floats:
        """The derivative of -log(1 - h). A hazard of 1 has no variance, and is given 0."""
        return safe_ratio(np.ones(1), 1 - self.hazard)

    @cached_property
    def survival(self) -> Floats:
        return np.append(1.0, np.cumprod(1 - self.hazard))

    @cached_property
    def incidence(self) -> Floats:
        return running(self.survival[:-1, None] * self.hazards)

    def mean(self, horizon: float) -> float:
        """Return the area under survival from time 0."""
        alive = self.survival > 0
        edges = np.minimum(np.concatenate([[0], self.time, [np.inf]]), horizon)
        return float(self.survival[alive] @ np.diff(edges)[alive])

    def expected_loss(self, loss: Floats, cause: int | None) -> tuple[Floats, Floats]:
        """Return the (T,) means of (T, m) losses, and their (T, m, C) gradients by the hazards.

        A loss falls on those who end in that risk set, by the cause or with None by any.
        """
        counts = np.ones(1) if cause is None else np.arange(self.events.shape[1]) == cause
        reached = loss * self.survival[:-1]
        shares = reached * (self.hazard if cause is None else self.hazards[:, cause])
        afterwards = running(shares.T[::-1])[-2::-1].T
        slopes = reached[..., None] * counts - (afterwards * self.log_slope)[..., None]
        return shares.sum(axis=1), np.broadcast_to(slopes, (len(loss), *self.events.shape))

    def variances(self) -> Floats:
        """Return the (m + 1, 1 + C) variances of survival and incidence, for independent rows.

        They are Greenwood's, and its extension by the delta method for multinomial hazards.
        """
        noise = running(self.hazard * self.log_slope / self.at_risk)[:, None]
        before, reached = self.survival[:-1, None], self.incidence[1:]
        per_head = before * self.hazards / self.at_risk[:, None]
        each = np.diff(noise, axis=0)
        # The sum over k, by powers of the incidence F, of
        # per_head S (1 - h[c]) - 2 per_head (F - F[k]) + each (F - F[k])^2.
        constant = running(
            per_head * (before * (1 - self.hazards) + 2 * reached) + each * reached**2
        )
        linear = running(per_head + each * reached)
        by_cause = constant - self.incidence * (2 * linear - self.incidence * noise)
        return np.hstack([self.survival[:, None] ** 2 * noise, np.maximum(by_cause, 0)])

    def covariance_blocks(self) -> Floats:
        """Return the (m, C, C) multinomial covariances of the hazards."""
        h = self.hazards
        return h[:, :, None] * (np.eye(h.shape[1]) - h[:, None]) / self.at_risk[:, None, None]
