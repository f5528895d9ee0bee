"""Bias, coverage and test size with every option left alone, on skewed, tied and small data."""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sksurvrate as sr

N_SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
# The time at which each baseline's cumulative hazard reaches h.
BASELINES = {
    "Weibull 0.3": lambda h: h ** (1 / 0.3),
    "Weibull 0.5": lambda h: h**2,
    "Exponential": lambda h: h,
    "Weibull 3": lambda h: h ** (1 / 3),
    "Gompertz": lambda h: np.log1p(900 * h) / 0.09,
}
# Baseline, rows, and what else is true of the data.
CASES = [(name, 1000, "") for name in BASELINES] + [
    ("Weibull 0.5", 100, ""),
    ("Weibull 3", 100, ""),
    ("Weibull 0.5", 1000, "censored"),
    ("Gompertz", 1000, "whole years"),
    ("Weibull 0.5", 1000, "20 clusters"),
    ("Weibull 0.5", 1000, "5 strata"),
]
EARLY = 0.02  # the cumulative hazard at which early survival is judged
TYPICAL = pd.DataFrame({"x": [0.0], "group": [0]})


def one_sample(name, n, kind, seed):
    warnings.simplefilter("ignore")
    rng, time_at = np.random.default_rng(seed), BASELINES[name]
    X = pd.DataFrame({"x": rng.normal(size=n)})
    time, event = time_at(rng.exponential(size=n) / np.exp(X["x"])), np.ones(n, dtype=bool)
    early, options = time_at(EARLY), {}
    if kind == "censored":
        end = time_at(rng.uniform(0, 2, n))
        time, event = np.minimum(time, end), time <= end
    elif kind == "whole years":
        time = np.floor(time) + 0.5
    elif kind:
        count, role = kind.split()
        X["group"] = X.index % int(count)
        options = {"cluster" if role == "clusters" else "strata": "group"}
    y = sr.make_target(time, event)

    model = sr.PiecewiseExpPH(**options).fit(X, y)
    ours, cox = model.summary().loc["x"], sr.CoxPH(**options).fit(X, y).summary().loc["x"]
    survival = model.survival_table(TYPICAL, [early]).iloc[0]
    return {
        "bias": ours["coef"] - 1,
        "errors from Cox": (ours["coef"] - cox["coef"]) / cox["se"],
        "coverage %": 100 * (ours["lower"] < np.e < ours["upper"]),
        "early coverage %": 100 * (survival["lower"] < np.exp(-EARLY) < survival["upper"]),
        "test size %": 100 * (sr.proportionality_test(model, X, y)["pvalue"].iloc[0] < 0.05),
    }


if __name__ == "__main__":
    means = {}
    for case in CASES:
        results = Parallel(-1)(delayed(one_sample)(*case, seed) for seed in range(N_SAMPLES))
        means[case] = pd.DataFrame(results).mean()
    print(pd.DataFrame(means).T.round(3).to_string())
