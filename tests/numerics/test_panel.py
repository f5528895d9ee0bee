"""Sums over rows by periods, against the same sums over episodes that are written out."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import sksurvrate as sr
from sksurvrate._design import panel
from sksurvrate._design.blocks import Coded, Scattered
from sksurvrate._design.matrix import Design
from sksurvrate._design.scheme import Scheme
from sksurvrate._design.spells import Spells, TimeEffects
from sksurvrate._likelihoods import profile
from sksurvrate._likelihoods.trials import Link, Trials
from sksurvrate._numerics.exposure import Exposure

N, J = 50, 7
SEEDS = st.integers(0, 10_000)
# Sheets of a few rows, whose products are kept by period or folded in at once.
SIZES = st.sampled_from([40, 400, 2**21])


def mixed_design(rng):
    coded = Coded(np.array([0, 3, 4]), rng.integers(4, size=N), rng.normal(size=N))
    matrix = sparse.csr_array(rng.normal(size=(N, 2)) * (rng.random((N, 2)) < 0.4))
    blocks = coded, Scattered(np.array([5, 6]), matrix)
    return Design(rng.normal(size=(N, 2)), np.array([1, 2]), blocks, np.ones(7))


def some_effects(rng, runs):
    """Give three columns two more coefficients each, which change at some of the cuts."""
    column = np.append(np.arange(7), np.repeat(rng.choice(7, 3, replace=False), 2))
    stretch = np.cumsum(rng.random(J) < 0.4) if runs else np.arange(J)
    changing = rng.normal(size=(J + 1, 6)) * (rng.random((J + 1, 6)) < 0.7)
    return TimeEffects(column, np.hstack([np.full((J, 7), 0.5), changing[stretch]]))


@settings(max_examples=30)
@given(SEEDS, SIZES, st.booleans(), st.booleans(), st.sampled_from([1, 3]), st.booleans())
def test_changing_risks_sum_as_their_episodes_do(seed, size, runs, late, n_strata, risk_sets):
    rng = np.random.default_rng(seed)
    x, effects, stratum = mixed_design(rng), some_effects(rng, runs), rng.integers(n_strata, size=N)
    if risk_sets:  # each stratum has its own cells, several or none in a period
        period = np.sort(rng.integers(J, size=(n_strata, 9))).ravel()
        first, last = rng.integers(5, size=N) * late, rng.integers(9, size=N)
        exposure = Exposure.whole(first + 9 * stratum, last + 9 * stratum, len(period))
    else:
        period, entry = np.tile(np.arange(J), n_strata), rng.integers(12, size=N) / 2 * late
        scheme, exit = Scheme(np.arange(1.0, J), "right"), entry + rng.integers(16, size=N) / 2
        exposure = scheme.exposure(entry, exit, entry < 0, stratum, n_strata)
    weight, log_rate, events = rng.random(N), rng.normal(size=N), rng.integers(2, size=N) * 1.0
    spells = Spells(exposure, x, events, weight, log_rate, effects, period)
    coef, hazard = rng.normal(size=13) / 4, rng.random(len(period))
    basis = rng.normal(size=(len(period), 2))

    z = effects.expand(x.toarray()[:, None], period)
    at_risk = exposure.dot(np.eye(len(period))) * np.exp(z @ coef + log_rate[:, None])
    expected, final = at_risk * hazard, z[np.arange(N), exposure.last]
    with patch.object(panel, "WORK_SIZE", size):
        risk = spells.at(coef)
        found = [*risk.sums(), risk.gram(hazard), risk.cumulative(hazard)]
        found += [*risk.gradient(hazard, basis), spells.totals.design]
    found += [spells.final_design().toarray(), spells.final_log_risk(coef)]
    written_out = [
        weight @ at_risk,
        np.einsum("i,ik,ikc->kc", weight, at_risk, z),
        np.einsum("i,ik,ikc,ikd->cd", weight, expected, z, z),
        expected.sum(axis=1),
        np.einsum("ik,ikc->ic", expected, z),
        expected @ basis,
        weight * events @ final,
        final,
        final @ coef + log_rate,
    ]
    for ours, theirs in zip(found, written_out, strict=True):
        assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)


@given(SEEDS, SIZES, st.booleans(), st.sampled_from([1, 3]))
def test_trials_sum_as_a_logistic_regression_on_their_episodes(seed, size, changing, n_strata):
    rng = np.random.default_rng(seed)
    x, period = mixed_design(rng), np.tile(np.arange(J), n_strata)
    effects = some_effects(rng, False) if changing else TimeEffects.constant(7, J)
    first, last = np.sort(rng.integers(J, size=(2, N)), axis=0)
    exposure = Exposure.whole(first, last, J, rng.integers(n_strata, size=N), n_strata)
    weight, events = rng.integers(3, size=N) * 1.0, rng.integers(2, size=N) * 1.0
    spells = Spells(exposure, x, events, weight, None, effects, period)
    k = len(period)
    point = rng.normal(size=k + len(effects.column)) / 4

    row, cell = np.nonzero(exposure.dot(np.eye(k)))
    z = np.hstack([np.eye(k)[cell], effects.expand(x.toarray()[row], period[cell])])
    p, ended, w = expit(z @ point), events[row] * (cell == exposure.last[row]), weight[row]
    scores = np.eye(N)[row].T @ (z * (w * (ended - p))[:, None])
    with patch.object(panel, "WORK_SIZE", size):
        trials = Trials(spells if changing else replace(spells, effects=None), Link(True))
        value, gradient, information = trials.derivatives(point[k:], point[:k])
    assert_allclose(value, w @ np.log(np.where(ended, p, 1 - p)))
    assert_allclose(trials.log_likelihood(point[k:], point[:k]), value)
    assert_allclose(gradient, scores.sum(axis=0), atol=1e-10)
    assert_allclose(information, z.T * (w * p * (1 - p)) @ z, atol=1e-10)
    by_coef, by_cell = trials.scores(point[k:], point[:k], np.eye(k))
    assert_allclose(np.hstack([by_cell, by_coef]), scores, atol=1e-10)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_discrete_fit_does_not_depend_on_its_start_from_a_subsample(link, monkeypatch):
    X, y = sr.datasets.make_survival(3000, 2, random_state=0)
    model = sr.DiscreteTimeHazard(cutpoints=[1, 2, 4, 8], link=link, time_effects=["x0"])
    plain = model.fit(X, y).summary()
    monkeypatch.setattr(profile, "_MIN_EVENTS_TO_THIN", 1000)
    assert_allclose(model.fit(X, y).summary()[["coef", "se"]], plain[["coef", "se"]], rtol=1e-5)
