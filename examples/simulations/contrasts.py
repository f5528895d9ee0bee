"""Bias and coverage of the contrasts of two average curves, against the truth."""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import norm
from sklearn.base import clone

import sksurvrate as sr

N_SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 500
MEASURES = ["difference", "risk_ratio", "mean_difference"]
HORIZON, EFFECT, RIVAL = 1.0, -0.5, 0.5
# Two fixed populations, which differ only in treatment.
POPULATION = pd.DataFrame({"x": np.linspace(-1.5, 1.5, 7), "treated": 0, "village": 0})
# The model, the rows, the Weibull shape, and what else is true of the data.
CASES = {
    "piecewise, Weibull 0.5": (sr.PiecewiseExpPH(), 500, 0.5, ""),
    "Cox, 100 rows": (sr.CoxPH(), 100, 2, ""),
    "Weibull": (sr.ParametricSurvival(), 200, 2, ""),
    "discrete, quarters": (sr.DiscreteTimeHazard("cloglog"), 300, 1, "tied"),
    "survey, 30 villages": (sr.PiecewiseExpPH(cluster="village"), 600, 1, "survey"),
    "a cause, Cox": (sr.CompetingRisks(sr.CoxPH()), 300, 1, "rival"),
}


def risk_of(X):
    return np.exp(0.5 * X["x"] + EFFECT * X["treated"]).to_numpy()


def truth(shape, kind):
    step = 0.25 if kind == "tied" else 1e-5
    starts = np.arange(0, HORIZON, step)
    times = np.append(starts if kind == "tied" else starts + step / 2, HORIZON)
    curves = []
    for treated in (1, 0):
        risk = risk_of(POPULATION.assign(treated=treated))[:, None]
        total = risk + RIVAL * (kind == "rival")
        curves.append((risk / total * -np.expm1(-total * times**shape)).mean(axis=0))
    (one, zero), sign = curves, 1 if kind == "rival" else -1
    lost = step * (one - zero)[:-1].sum()
    return np.array([sign * (one[-1] - zero[-1]), one[-1] / zero[-1], sign * lost])


def one_sample(model, n, shape, kind, seed):
    rng, weight = np.random.default_rng(seed), None
    x = rng.normal(size=n)
    X = pd.DataFrame({"x": x, "treated": (x + 2 * rng.normal(size=n) > 0) * 1})
    total = rng.exponential(size=n)
    if kind == "survey":  # whole villages are treated, and their members' times are correlated
        village = np.arange(n) % 30
        X = X.assign(treated=village % 2, village=village)
        shared = 0.4 * rng.normal(size=30)[village] + np.sqrt(0.84) * rng.normal(size=n)
        total, weight = -norm.logcdf(shared), rng.uniform(0.5, 2, n)
    time, end = (total / risk_of(X)) ** (1 / shape), rng.uniform(0.5, 4, n)
    if kind == "tied":
        time, end = np.ceil(time * 4) / 4, np.minimum(np.ceil(end * 4) / 4, 1.5)
    event = (time <= end) * 1
    if kind == "rival":
        other = rng.exponential(1 / RIVAL, n)
        time, event = np.minimum(time, other), np.where(other < np.minimum(time, end), 2, event)
    model = clone(model).fit(X, sr.make_target(np.minimum(time, end), event), weight)
    arms = [POPULATION[list(X)].assign(treated=treated) for treated in (1, 0)]
    cause = 1 if kind == "rival" else None
    rows = [sr.survival_contrast(model, *arms, [HORIZON], measure=m, cause=cause) for m in MEASURES]
    return np.vstack([row.to_numpy()[:, 1:] for row in rows]).T


if __name__ == "__main__":
    rows = {}
    for name, case in CASES.items():
        results = Parallel(-1)(delayed(one_sample)(*case, seed) for seed in range(N_SAMPLES))
        (estimate, se, lower, upper), true = np.swapaxes(results, 0, 1), truth(*case[2:])
        columns = {
            "truth": true,
            "bias": estimate.mean(axis=0) - true,
            "se / sd": se.mean(axis=0) / estimate.std(axis=0),
            "coverage %": 100 * ((lower < true) & (true < upper)).mean(axis=0),
        }
        rows[name] = pd.DataFrame(columns, MEASURES)
    print(pd.concat(rows).round(3).to_string())
