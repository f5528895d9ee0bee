"""How often proportionality_test(form="km") rejects at 5% when hazards are proportional."""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import norm
from sklearn.base import clone

import sksurvrate as sr

N_SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 500
# The model, the rows, the Weibull shape, and what else is true of the data.
CASES = {
    "Cox, 100 rows": (sr.CoxPH(), 100, 0.3, ""),
    "piecewise, Weibull 0.3": (sr.PiecewiseExpPH(), 500, 0.3, ""),
    "one interval, Weibull 3": (sr.PiecewiseExpPH([]), 500, 3, ""),
    "discrete, quarters": (sr.DiscreteTimeHazard("cloglog"), 500, 0.5, "tied"),
    "sampling weights": (sr.CoxPH(cov_type="robust"), 500, 0.5, "weights"),
    "20 clusters and weights": (sr.PiecewiseExpPH(cluster="village"), 500, 0.5, "survey"),
}


def one_sample(model, n, shape, kind, seed):
    rng, village = np.random.default_rng(seed), np.arange(n) % 20
    X = pd.DataFrame({"x": rng.normal(size=n), "treated": village % 2})
    total = rng.exponential(size=n)
    if kind == "survey":  # whole villages are treated, and their members' times are correlated
        X["village"] = village
        total = -norm.logcdf(0.5 * rng.normal(size=20)[village] + 0.75**0.5 * rng.normal(size=n))
    time = (total / np.exp(0.7 * X["x"] - 0.5 * X["treated"])) ** (1 / shape)
    end = rng.uniform(0.5, 4, n) ** (1 / shape)
    if kind == "tied":
        time, end = np.ceil(time * 4) / 4, 1.5
    y = sr.make_target(np.minimum(time, end), time <= end)
    weight = rng.lognormal(5, 0.5, n) if kind in ("weights", "survey") else None
    model = clone(model).fit(X, y, weight)
    return sr.proportionality_test(model, X, y, form="km", sample_weight=weight)["pvalue"]


if __name__ == "__main__":
    sizes = {}
    for name, case in CASES.items():
        results = Parallel(-1)(delayed(one_sample)(*case, seed) for seed in range(N_SAMPLES))
        sizes[name] = 100 * (pd.DataFrame(results) < 0.05).mean()
    print(pd.DataFrame(sizes).T.round(1).to_string())
