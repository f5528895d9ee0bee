"""Smooth effects against the truth, and a smoothed baseline against searched cuts."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sksurvrate as sr

# A covariate's law, and its effect.
EFFECTS = {
    "wave": (lambda rng, n: rng.uniform(-2, 2, n), lambda a: np.sin(1.5 * a)),
    "U, whole numbers": (
        lambda rng, n: rng.normal(30, 7, n).round(),
        lambda a: (a - 28) ** 2 / 150,
    ),
    "log, skewed": (lambda rng, n: rng.lognormal(0, 1.5, n), lambda a: 0.4 * np.log(a + 0.1)),
    "straight": (lambda rng, n: rng.normal(size=n), lambda a: 0.4 * a),
    "none": (lambda rng, n: rng.normal(size=n), lambda a: 0 * a),
}
TIME = np.linspace(0, 3, 3001)
MIDDLE = (TIME[1:] + TIME[:-1]) / 2
HAZARDS = {
    "Weibull 0.5": 0.3 / np.sqrt(MIDDLE),
    "Gompertz": 0.1 * np.exp(MIDDLE),
    "hump": 0.1 + np.exp(-4 * (MIDDLE - 1) ** 2),
    "one step": np.where(MIDDLE < 0.7, 1.0, 0.25),
}


def draw(rng, hazard, risk):
    cumulative = np.append(0, np.cumsum(hazard * np.diff(TIME)))
    life = np.interp(rng.exponential(size=len(risk)) / risk, cumulative, TIME)
    return life, rng.uniform(0.5, 3, len(risk))


def target(life, end):
    return sr.make_target(np.minimum(life, end), life <= end)


def judge(model, table, truth):
    covered = (table["lower"] <= np.exp(truth)) & (np.exp(truth) <= table["upper"])
    edf, _, pvalue = model.smooth_summary().iloc[0]
    error = np.sqrt(np.mean((table["coef"] - truth) ** 2))
    return {"coverage": covered.mean(), "error": error, "edf": edf, "rejected": pvalue < 0.05}


def of_values(name, n, seed):
    rng, (law, effect) = np.random.default_rng(seed), EFFECTS[name]
    a = law(rng, n)
    y = target(*draw(rng, HAZARDS["Weibull 0.5"], np.exp(effect(a))))
    model = sr.PiecewiseExpPH(smoothing="auto", smooth_features="a").fit(pd.DataFrame({"a": a}), y)
    values = np.quantile(a, np.linspace(0.02, 0.98, 40))
    values = values[values != np.median(a)]
    table = model.effect_table("a", values, reference=np.median(a))
    return judge(model, table, effect(values) - effect(np.median(a)))


def of_time(name, n, seed):
    rng = np.random.default_rng(seed)
    x, hazard = rng.integers(2, size=n), np.full(len(MIDDLE), 0.4)
    effect = 1.5 * np.exp(-1.5 * MIDDLE) - 0.3
    (life, end), (treated, _) = (
        draw(rng, h, np.ones(n)) for h in (hazard, hazard * np.exp(effect))
    )
    y = target(np.where(x, treated, life), end)
    model = sr.PiecewiseExpPH(smoothing="auto", time_effects={"x": "smooth"})
    times = np.quantile(y["duration"][y["event"]], np.linspace(0.02, 0.98, 40))
    table = model.fit(pd.DataFrame({"x": x}), y).effect_table("x", times)
    return judge(model, table, np.interp(times, MIDDLE, effect))


def losses(name, n, seed):
    """Return the held-out log-likelihood that is lost against the truth, per 1,000 subjects."""
    rng, hazard = np.random.default_rng(seed), HAZARDS[name]
    y, new = (target(*draw(rng, hazard, np.ones(size))) for size in (n, 20_000))
    X, new_X = pd.DataFrame(index=range(n)), pd.DataFrame(index=range(len(new)))
    cumulative = np.interp(new["duration"], TIME[1:], np.cumsum(hazard * np.diff(TIME)))
    cumulative *= np.minimum(new["duration"] / TIME[1], 1)
    at = np.searchsorted(TIME[1:], new["duration"])
    best = np.mean(new["event"] * np.log(hazard[at]) - cumulative)
    models = {
        "default grid": sr.PiecewiseExpPH(),
        "searched": sr.CutpointSearchCV(sr.PiecewiseExpPH()),
        "smoothed": sr.PiecewiseExpPH(smoothing="auto"),
    }
    return {k: 1000 * (best - m.fit(X, y).score(new_X, new)) for k, m in models.items()}


def average(study, names, samples):
    rows = {}
    for name in names:
        for n in (300, 3000):
            each = Parallel(-1)(delayed(study)(name, n, seed) for seed in range(samples))
            rows[name, n] = pd.DataFrame(each).mean()
    return pd.DataFrame(rows).T.round(3)


if __name__ == "__main__":
    print(average(of_values, EFFECTS, 200), flush=True)
    print(average(of_time, ["fading with time"], 200), flush=True)
    print(average(losses, HAZARDS, 20))
