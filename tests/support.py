"""Data, reference numbers and checks that the tests share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone

import sksurvrate as sr
from sksurvrate._core import core_of
from sksurvrate.datasets import load_rossi

ROOT = Path(__file__).parent.parent
R = json.loads((ROOT / "tests/reference/r.json").read_text())
CUTS = [13, 26, 39]
MAIN = ["fin", "age", "prio"]
PERSON = pd.DataFrame({"fin": [1], "age": [25], "prio": [3]})


def rossi(*extra):
    """The main covariates, and any of the made-up columns that reference/write.R also adds."""
    X, y = load_rossi(return_X_y=True)
    row = np.arange(len(X))
    wing = np.array(["east", "north", "west"])[row % 3]
    return X.assign(site=row % 24, region=row % 4, wing=wing)[[*MAIN, *extra]], y


WEIGHTS = 1 + (np.arange(432) % 5) / 4
overdispersed = pytest.mark.filterwarnings("ignore:The table is overdispersed")
fractional_counts = pytest.mark.filterwarnings("ignore:.*sample_weight has fractions")


def nobody(n):
    return pd.DataFrame(index=range(n))


def weibull(shape, n, seed=0):
    """Uncensored proportional hazards, with a coefficient of 1."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x}), sr.make_target(
        (rng.exponential(size=n) / np.exp(x)) ** (1 / shape)
    )


def assert_matches_r(model, expected, rtol=1e-6):
    summary = model.summary()
    assert_allclose(summary["coef"], expected["coef"], rtol=rtol)
    assert_allclose(summary["se"], expected["se"], rtol=rtol)
    if "loglik" in expected:
        assert_allclose(model.log_likelihood_, expected["loglik"], rtol=1e-10)
    if "df" in expected:
        assert_allclose(model.df_, expected["df"])


def assert_same_fit(one, other, rtol=1e-6):
    assert_allclose(one.summary()[["coef", "se"]], other.summary()[["coef", "se"]], rtol, 1e-9)
    assert_allclose(one.log_likelihood_, other.log_likelihood_, rtol=1e-9)


def with_cuts(model, cuts):
    """An unfitted copy, with these cuts if it takes any."""
    return clone(model).set_params(**{"cutpoints": cuts} if hasattr(model, "cutpoints") else {})


def piped(model):
    """The Pipeline route to the same model."""
    owner, cuts = getattr(model, "estimator", None) or model, getattr(model, "cutpoints", 2)
    splitter = sr.IntervalSplitter(cuts, closed=getattr(owner, "closed", "right"))
    final = with_cuts(model, None)
    return sr.make_survival_pipeline(splitter, sr.ExposureOffset(), final)


class RatesByLastColumn(BaseEstimator):
    """A Poisson regressor whose pickles, unlike scikit-learn's, load under any release of it."""

    def fit(self, X, y, sample_weight):
        self.values_, group = np.unique(X[:, -1], return_inverse=True)
        self.rates_ = np.bincount(group, y * sample_weight) / np.bincount(group, sample_weight)
        return self

    def predict(self, X):
        return self.rates_[np.searchsorted(self.values_, X[:, -1])]


def sample_of(model, X, y, weight=None):
    """The training data as a model's likelihood takes them."""
    model._fit_frame(X)
    return core_of(model).specification.read(X, y, weight)


def jacobian(function, point, step=1e-5):
    """Central differences, with the parameters along the last axis."""
    moves = step * np.eye(len(point))
    slopes = [(np.asarray(function(point + m)) - function(point - m)) / (2 * step) for m in moves]
    return np.moveaxis(np.array(slopes), 0, -1)


def integral(function, edges, n=20):
    """Integrate a function of an array, which is smooth between the edges, in one call of it."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    half = np.diff(edges)[:, None] / 2
    times = np.array(edges[:-1])[:, None] + half * (1 + nodes)
    return np.ravel(function(times.ravel())) @ (half * weights).ravel()


@st.composite
def follow_up(draw, max_size=12):
    """Entry, exit and event on a grid of quarters, so that every kind of tie is common."""
    quarter = st.integers(0, 20)
    rows = draw(st.lists(st.tuples(quarter, quarter, st.booleans()), min_size=1, max_size=max_size))
    entry, length, event = np.array(rows).T
    return sr.make_target((entry + length) / 4, event, entry=entry / 4)


cut_lists = st.lists(st.integers(1, 20), unique=True, max_size=6).map(lambda c: np.sort(c) / 2)
sides = st.sampled_from(["left", "right"])
