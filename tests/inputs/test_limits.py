"""Sizes past the limits are refused before anything of that size is allocated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sksurvrate as sr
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
        (lambda: sr.PiecewiseExpPH().fit(sparse.eye(N, 9000), Y), "Dask"),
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
