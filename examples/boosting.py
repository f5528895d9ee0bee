"""Gradient boosting finds a U-shaped effect that the linear model misses (SIMULATED data)."""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import cross_validate

import sksurvrate as sr
from sksurvrate.metrics import concordance_scorer, make_brier_scorer


def true_rate(X):
    return 0.05 * np.exp(((X["bmi"] - 26) / 7) ** 2 + 0.5 * X["smoker"])


rng = np.random.default_rng(0)
X = pd.DataFrame({"bmi": rng.uniform(16, 36, 10_000), "smoker": rng.binomial(1, 0.3, 10_000)})
time = rng.exponential(1 / true_rate(X))
y = sr.make_target(np.minimum(time, 10), time < 10)

trees = HistGradientBoostingRegressor(loss="poisson", max_depth=3, max_iter=60, random_state=0)
models = {"linear": sr.PiecewiseExpPH(3), "boosted": sr.HazardRegressor(trees, cutpoints=3)}
scoring = {
    "log-likelihood": lambda model, X, y: model.score(X, y),
    "concordance": concordance_scorer,
    "minus Brier": make_brier_scorer([2, 5, 8]),
}
scores = {
    name: pd.DataFrame(cross_validate(m, X, y, scoring=scoring)) for name, m in models.items()
}
print(pd.DataFrame({name: s.filter(like="test").mean() for name, s in scores.items()}).round(3))

people = pd.DataFrame({"bmi": [17, 21, 26, 31, 35], "smoker": 0})
hazards = {
    name: model.fit(X, y).predict_hazard(people, [3])[:, 0] for name, model in models.items()
}
print("\nThe hazard of a non-smoker")
print(people[["bmi"]].assign(truth=true_rate(people), **hazards).round(3))
