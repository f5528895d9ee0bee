"""What happens when a level of clustering is ignored? Sastry's (1997) Models I to IV.

The Brazilian survey is not public, so the sample is SIMULATED, with its size and shape: 2,946
children of 1,051 families in 101 communities, and the variances of the paper's Model IV.
"""

import numpy as np
import pandas as pd

import sksurvrate as sr

CUTS, RATES = [1, 6, 12, 24], np.array([0.04, 0.012, 0.006, 0.001, 0.0003])  # months
FAMILIES_BY_SIZE = [267, 285, 202, 110, 104, 50, 21, 12]
TRUTH = {"community": 0.17, "family": 0.115}


def simulate(seed):
    rng = np.random.default_rng(seed)
    family = np.repeat(np.arange(1051), np.repeat(np.arange(1, 9), FAMILIES_BY_SIZE))
    community = np.append(np.arange(101), rng.integers(101, size=950))
    X = pd.DataFrame({"community": rng.permutation(community)[family], "family": family})
    X["male"], X["short_interval"] = rng.binomial(1, [[0.5], [0.18]], (2, len(X)))
    risk = np.exp(0.25 * X["male"] + 0.7 * X["short_interval"])
    for level, variance in TRUTH.items():
        risk *= rng.gamma(1 / variance, variance, X[level].nunique())[X[level]]
    ages = [0, *CUTS, 60]
    cumulative = np.append(0, np.cumsum(RATES * np.diff(ages)))
    death = np.interp(rng.exponential(1 / risk), cumulative, ages, right=np.inf)
    seen_until = np.minimum(rng.uniform(0, 120, len(X)), 60)
    return X, sr.make_target(np.minimum(death, seen_until), death <= seen_until)


def fit_all(X, y):
    models = {"I": sr.PiecewiseExpPH(CUTS).fit(X.drop(columns=list(TRUTH)), y)}
    for name, levels in [("II", ["family"]), ("III", ["community"]), ("IV", list(TRUTH))]:
        data = X[["male", "short_interval", *levels]]
        models[name] = sr.NestedFrailty(*levels, cutpoints=CUTS).fit(data, y)
    return models


def variances(models):
    return pd.DataFrame({name: models[name].frailty_variance_ for name in ("II", "III", "IV")})


X, y = simulate(0)
models = fit_all(X, y)
print(f"A simulated sample: {len(X):,} children, {y['event'].sum()} deaths\n")
coefficients = pd.DataFrame({name: model.summary()["coef"] for name, model in models.items()})
print(pd.concat([coefficients, variances(models)]).round(3))
print(
    f"\n{sr.compare_models(models)[['log_likelihood', 'against', 'statistic', 'pvalue']].round(3)}"
)
print(f"\nModel IV\n{models['IV'].frailty_summary().round(3).to_string()}")

mean = sum(variances(fit_all(*simulate(seed))) for seed in range(30)) / 30
print("\nMean variances over 30 such samples. A level fitted alone absorbs the other's:")
print(mean.assign(truth=pd.Series(TRUTH)).round(3))
