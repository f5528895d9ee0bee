"""The quick paths for large or simple data, against the general ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sksurvrate as sr
from sksurvrate._likelihoods import profile
from sksurvrate._numerics.grid import snap
from sksurvrate._numerics.rough_steps import fixed_steps, secant_steps

EVENTS = np.array([3.0, 8.0])


def poisson_gradient(log_rate):
    return EVENTS - np.exp(log_rate)


@pytest.mark.parametrize("n_cuts", [0, 1, 64, 300])
def test_many_times_are_located_as_few_are(n_cuts):
    cuts = np.arange(1, n_cuts + 1) / 10
    times = np.random.default_rng(0).integers(2 * n_cuts + 5, size=12_000) * 0.05
    times[0] = np.inf
    in_parts = zip(*(snap(part, cuts) for part in np.split(times, 4)), strict=True)
    for whole, parts in zip(snap(times, cuts), in_parts, strict=True):
        assert_array_equal(whole, np.concatenate(parts))


@pytest.mark.parametrize("steps", [fixed_steps, secant_steps])
def test_rough_steps_approach_the_maximum(steps):
    start, inverse = np.log(EVENTS) + 0.2, np.diag(0.9 / EVENTS)
    found = steps(poisson_gradient, start, inverse, np.ones(2), 1e-12)
    assert_allclose(found, np.log(EVENTS), atol=1e-5)


@pytest.mark.parametrize("error", [3, 1e6], ids=["overshoot", "overflow"])
def test_rough_steps_that_go_wrong_are_not_taken(error):
    start, inverse = np.log(EVENTS) - 0.2, np.diag(error / EVENTS)
    assert_array_equal(fixed_steps(poisson_gradient, start, inverse, np.ones(2), 1e-6), start)


def test_a_row_major_frame_is_coded_as_any_other():
    X, y = sr.datasets.make_survival(10_001, 4, random_state=0)
    by_row, by_column = (
        pd.DataFrame(np.array(X, order=order), columns=X.columns, copy=False) for order in "CF"
    )
    model = sr.PiecewiseExpPH(3).fit(by_row, y)
    coding, centre = model._layout.coding, model._layout.centre
    quick, general = coding.design(by_row, centre), coding.design(by_column, centre)
    assert_array_equal(quick.dense, general.dense)
    assert_array_equal(quick.column_scale, general.column_scale)
    assert_array_equal(by_row, X)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_value_in_a_row_major_frame_is_named(bad):
    X, y = sr.datasets.make_survival(10_001, 4, random_state=0)
    values = np.array(X, order="C")
    values[9_997, 2] = bad
    with pytest.raises(ValueError, match=r"'x2'.*9,?997"):
        sr.PiecewiseExpPH(3).fit(pd.DataFrame(values, columns=X.columns, copy=False), y)


@pytest.mark.parametrize(
    "model",
    [
        sr.PiecewiseExpPH(4, alpha=3.0),
        sr.PiecewiseExpPH(4, time_effects=["x0"]),
        sr.CoxPH(),
        sr.CoxPH(ties="breslow"),
    ],
)
def test_secant_steps_leave_newton_little_to_do_and_change_no_result(model, monkeypatch):
    X, y = sr.datasets.make_survival(12_000, 2, random_state=0)
    X, y["duration"] = X.assign(job=(X.index % 7).astype(str) + "a"), np.ceil(y["duration"] * 20)
    plain = model.fit(X, y).summary()[["coef", "se"]]
    assert model.n_iter_ > 1
    monkeypatch.setattr(profile, "_MIN_EVENTS_TO_THIN", 2000)
    assert_allclose(model.fit(X, y).summary()[["coef", "se"]], plain, rtol=1e-5)
    assert model.n_iter_ <= 1
