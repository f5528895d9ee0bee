"""Customer churn.

The page docs/studies/churn.md explains each step. It needs the plot extra.
"""

import pandas as pd
from matplotlib import pyplot
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, train_test_split
from sources import customer_file

import sksurvrate as sr

# The file
customers = customer_file()
print(customers.iloc[[0, 2, 10]])

today = pd.Timestamp("2025-01-01")
tenure = customers["left"].fillna(today) - customers["joined"]
X = customers[["plan", "channel", "fee", "hours"]]
y = sr.make_target(tenure, customers["left"].notna(), unit="months")
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

# Missing values
fill = make_column_transformer(
    (SimpleImputer(strategy="median", add_indicator=True), ["fee", "hours"]),
    (SimpleImputer(strategy="constant", fill_value="unknown"), ["plan", "channel"]),
    verbose_feature_names_out=False,
).set_output(transform="pandas")
pipe = sr.SurvivalPipeline(
    [("fill", fill), ("split", sr.IntervalSplitter()), ("model", sr.PiecewiseExpPH())]
)

# Intervals and models
found = sr.CutpointSearchCV(pipe, max_cutpoints=5).fit(X_train, y_train).best_cutpoints_
print(found.round(1))

cuts = {"half-yearly": [6, 12, 18, 24], "found": found}
trees = HistGradientBoostingRegressor(loss="poisson", max_depth=3, max_iter=60, random_state=0)
models = {
    "linear": sr.PiecewiseExpPH(),
    "curved": sr.PiecewiseExpPH(smooth_features=["hours"]),
    "boosted": sr.HazardRegressor(trees),
}
grid = {"model": list(models.values()), "split__cutpoints": list(cuts.values())}
search = GridSearchCV(pipe, grid, cv=3).fit(X_train, y_train)
scores = search.cv_results_["mean_test_score"].reshape(3, 2)
print(pd.DataFrame(scores, list(models), list(cuts)).round(2))
print(search.best_params_["model"])

# Can the probabilities be trusted?
best = search.best_estimator_
stays = best.predict_survival(X_test, [12])[:, 0]
calibration = sr.metrics.calibration_table(y_test, stays, 12, n_bins=5)
print(calibration[["predicted", "observed", "lower", "upper"]].round(2))

# The next three months
best.fit(X, y)
active = customers["left"].isna()
months = y["duration"][active]
risk = 1 - best.predict_survival(X[active], months + 3, given=months, per_row=True)
print(f"Of {active.sum():,} customers, about {risk.sum():.0f} will leave.")
print(X[active].assign(months=months, risk=risk).nlargest(3, "risk").round(2))

# The figure
figure, axes = pyplot.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
typical = pd.DataFrame({"plan": ["basic"], "channel": "web", "fee": 19.0, "hours": 12.0})
sr.plot.HazardDisplay.from_estimator(best, typical, labels=["a typical customer"], ax=axes[0])
sr.plot.EffectDisplay.from_estimator(best, "hours", range(1, 61), reference=12, ax=axes[1])
sr.plot.CalibrationDisplay.from_predictions(y_test, stays, 12, n_bins=5, ax=axes[2])
axes[0].set(xlabel="Months since joining", ylabel="Churn a month")
figure.savefig("churn.png", dpi=90)
