"""Sizes past the limits are refused before anything of that size is allocated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sksurvrate as sr
from sksurvrate._inputs import limits
from sksurvrate.datasets import make_competing_risks, make_survival

N = 200_000
X, Y = make_survival(N, 1, random_state=0)
FINE = np.linspace(0, 10, 5001)
CODES = pd.DataFrame({"code": np.arange(N) % 12_000})
MODEL = sr.PiecewiseExpPH([1]).fit(X, Y)
CAUSES = sr.CompetingRisks(cutpoints=[1]).fit(*make_competing_risks(200, 1, random_state=0))


@pytest.mark.parametrize(
    ("task", "way_round"),
    [
        (lambda: sr.IntervalSplitter(FINE).fit_transform(X, Y), "direct route"),
        (lambda: sr.IntervalSplitter(FINE).fit(X).transform(X), "direct route"),
        (lambda: sr.IntervalSplitter([], scales={"x0": FINE}).fit_transform(X, Y), "direct route"),
        (lambda: sr.tabulate_rates(X, Y, FINE), "direct route"),
        (lambda: MODEL.predict_survival(X, FINE), "fewer times"),
        (lambda: MODEL.survival_table(X, FINE[::10]), "fewer times"),
        (lambda: CAUSES.predict_cumulative_incidence(X, FINE[::5]), "fewer times"),
        (
            lambda: sr.PiecewiseExpPH(categorical_features=["code"]).fit(CODES, Y),
            "Merge rare levels",
        ),
        (lambda: sr.PiecewiseExpPH().fit(sparse.eye(N, 12_000), Y), "Merge rare levels"),
        (lambda: sr.PiecewiseExpPH(20_000, time_effects=["x0"]).fit(X, Y), "fewer"),
        (lambda: sr.PiecewiseExpPH(10**9).fit(X, Y), "CoxPH"),
    ],
)
def test_refusal_comes_first_and_names_the_way_round(task, way_round):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"limit.*{way_round}"):
            task()
        assert tracemalloc.get_traced_memory()[1] < 1000 * N
    finally:
        tracemalloc.stop()


def test_many_smoothed_strata_are_refused_before_they_fill_the_memory():
    X, y = sr.datasets.make_survival(10_000, 1, random_state=0)
    with pytest.raises(ValueError, match="5,000 strata by 366 intervals is past the limit"):
        sr.PiecewiseExpPH(365, strata="s", smoothing=1).fit(X.assign(s=X.index % 5000), y)


def levels(n_levels):
    return pd.DataFrame({"code": np.arange(N) % n_levels})


@pytest.mark.parametrize(
    ("task", "way_round"),
    [
        (lambda: sr.PiecewiseExpPH([1], categorical_features=[0]).fit(levels(6000), Y), "Merge"),
        (lambda: sr.CoxPH(categorical_features=[0]).fit(levels(900), Y), "Round the times"),
        (lambda: sr.PiecewiseExpPH([1]).fit(np.broadcast_to(X, (N, 700)), Y), "Dask"),
        (lambda: MODEL.predict_survival(X, FINE[::5]), "fewer times"),
        (lambda: sr.IntervalSplitter(FINE[::10]).fit_transform(X, Y), "direct route"),
    ],
)
def test_a_small_memory_lowers_the_limits(task, way_round, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 4 * 2**30)
    with pytest.raises(ValueError, match=f"limit that 4 GB of memory sets.*{way_round}"):
        task()


@pytest.mark.parametrize(
    "model",
    [
        sr.PiecewiseExpPH(9, time_effects=[0]),
        sr.DiscreteTimeHazard(cutpoints=[1, 2, 4, 8]),
        sr.ParametricSurvival(),
        sr.CoxPH(),
    ],
)
def test_a_fit_at_the_limit_stays_within_the_memory(model, monkeypatch):
    X, y = make_survival(100_000, 10, random_state=0)
    allowed = 66 * 2**20
    monkeypatch.setattr(limits, "memory", lambda: 0.98 * allowed)
    with pytest.raises(ValueError, match="limit"):
        model.fit(X, y)
    monkeypatch.setattr(limits, "memory", lambda: allowed)
    tracemalloc.start()
    try:
        model.fit(X, y)
        assert tracemalloc.get_traced_memory()[1] < 0.7 * allowed
    finally:
        tracemalloc.stop()


def test_a_missing_value_at_the_top_of_a_nullable_column_is_named():
    frame = pd.DataFrame({"a": pd.array([None] + [1, 2] * 15, "Int64")})
    with pytest.raises(ValueError, match="'a' has a missing value.*row 0"):
        sr.CoxPH().fit(frame, sr.make_target(range(1, 32)))
