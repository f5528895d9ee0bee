"""Bias and coverage of KaplanMeier, and the log-rank test's size. Give a number of samples."""

import sys
import warnings

import numpy as np
import pandas as pd

import sksurvrate as sr

N_SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 600
CASES = ["40 rows", "skewed", "tied", "delayed entry", "two causes", "survey of 20 clusters"]
ARMS = pd.DataFrame({"arm": [1, 0]})


def one_sample(case, rng):
    """Two arms with the same hazard, whose integral is 1 at time 1."""
    n = 40 if case == "40 rows" else 300
    X, model = pd.DataFrame({"arm": np.arange(n) % 2}), sr.KaplanMeier()
    life, seen = rng.exponential(size=n), rng.uniform(0, 6, n)
    entry, cause, weight, truth = np.zeros(n), np.ones(n, dtype=int), None, np.exp(-1)
    if case == "skewed":
        life **= 3
    elif case == "tied":
        life, seen = np.ceil(4 * life) / 4, np.ceil(4 * seen) / 4
    elif case == "delayed entry":
        entry = np.maximum(rng.uniform(-0.3, 0.7, n), 0)
        life, seen = life + entry, seen + entry
    elif case == "two causes":
        cause, truth = rng.choice([1, 2], n, p=[0.3, 0.7]), 0.3 * (1 - truth)
    elif case.startswith("survey"):
        X["site"], model = np.arange(n) // 15, sr.KaplanMeier("site")
        life /= rng.gamma(2, 1 / 2, 20)[X["site"]]
        weight, truth = rng.uniform(0.5, 2, n), (1 + 1 / 2) ** -2
    y = sr.make_target(np.minimum(life, seen), cause * (life <= seen), entry=entry)
    model.fit(X, y, weight)
    by_cause = case == "two causes"
    table = (model.incidence_table if by_cause else model.survival_table)(ARMS[:1], [1])
    value, _, lower, upper = table.iloc[0, -4:]
    gap = sr.survival_contrast(model, ARMS[:1], ARMS[1:], [1], measure="mean_difference").iloc[0]
    plain = weight is None and not by_cause
    return {
        "bias": value - truth,
        "curve covers": lower <= truth <= upper,
        "mean difference covers": gap["lower"] <= 0 <= gap["upper"],
        "log-rank rejects": sr.logrank_test(X, y).pvalue < 0.05 if plain else np.nan,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # a small sample's follow-up may end before time 1
    rng = np.random.default_rng(0)
    means = {c: pd.DataFrame([one_sample(c, rng) for _ in range(N_SAMPLES)]).mean() for c in CASES}
    print(f"{N_SAMPLES:,} samples each\n{pd.DataFrame(means).T.round(3).to_string()}")
