"""A whole model, as docs/architecture.md teaches it. The shared rules are tried on it."""

import numpy as np

from sksurvrate._likelihoods.parametric.likelihood import Parametric
from sksurvrate.models._likelihood_model import LikelihoodModel


class RayleighLikelihood(Parametric):
    """A hazard in proportion to time: h = exp(intercept + x'b) t."""

    names = ("intercept",)

    def log_hazard(self, time, intercept):
        return intercept + np.log(time)

    def cumulative(self, time, intercept):
        return np.exp(intercept) * time**2 / 2


class Rayleigh(LikelihoodModel):
    def __init__(self, *, cluster=None, max_iter=100):
        self.cluster = cluster
        self.max_iter = max_iter

    def _likelihood(self):
        return RayleighLikelihood()
