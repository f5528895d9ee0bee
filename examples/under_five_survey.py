"""Under-five mortality from a SIMULATED survey that is stratified, clustered and weighted."""

import numpy as np
import pandas as pd

import sksurvrate as sr

AGES = np.array([0, 1, 3, 6, 12, 24, 36, 48, 60])  # months
RATES = np.array([0.03, 0.005, 0.004, 0.003, 0.0015, 0.001, 0.0006, 0.0004])
CUMULATIVE = np.append(0, np.cumsum(RATES * np.diff(AGES)))
# Towns have a fifth of the births and lower mortality, and are half of the sample.
AREAS = pd.DataFrame({"share": [0.2, 0.8], "risk": [0.5, 1.2]}, index=["urban", "rural"])

rng = np.random.default_rng(0)
village = np.repeat(np.arange(300), 80)
X = pd.DataFrame({"area": AREAS.index[village % 2], "village": village})
area = AREAS.loc[X["area"]]
weight = area["share"].to_numpy() / 0.5
risk = area["risk"].to_numpy() * rng.gamma(10, 0.1, 300)[village]
death = np.interp(rng.exponential(1 / risk), CUMULATIVE, AGES, right=np.inf)

# Births of the last ten years, observed for the five years before the interview.
age_now = rng.uniform(0, 120, len(X))
entry, exit = np.maximum(age_now - 60, 0), np.minimum(np.minimum(death, age_now), 60)
seen = exit > entry
X, weight = X[seen], weight[seen]
y = sr.make_target(exit[seen], (death == exit)[seen], entry=entry[seen])


def under_five(model):
    row = model.survival_table(X[:1], [60]).iloc[0]
    return {"per 1,000": 1000 * (1 - row["survival"]), "se": 1000 * row["se"]}


survey = sr.PiecewiseExpPH(AGES[:-1], cluster="village", design_strata="area").fit(X, y, weight)
naive = sr.PiecewiseExpPH(AGES[:-1]).fit(X[[]], y)
resampled = survey.bootstrap(
    X,
    y,
    sample_weight=weight,
    random_state=0,
    statistic=lambda m: 1 - m.predict_survival(X[:1], [60]),
)
truth = AREAS["share"] @ (1 - (1 + 0.1 * AREAS["risk"] * CUMULATIVE[-1]) ** -10)
results = {
    "truth": {"per 1,000": 1000 * truth},
    "ignoring the design": under_five(naive),
    "weights, clusters and strata": under_five(survey),
    "the same, by bootstrap": under_five(survey) | {"se": 1000 * resampled.standard_error.item()},
}
print(f"Deaths before age five, in a simulated survey of {len(X):,} children")
print(pd.DataFrame(results).T.round(1))
