"""Child mortality from a survey's birth file.

The page docs/studies/child-mortality.md explains each step. It needs the plot extra.
"""

from matplotlib import pyplot
from sources import birth_file

import sksurvrate as sr

# The file
births = birth_file()
print(births.head(3))

# Rates by period
rates = sr.child_mortality(births, periods=[0, 5, 10, 15])
cells = rates.apply("{0.rate:.0f} ({0.lower:.0f}-{0.upper:.0f})".format, axis=1)
print(cells.unstack("period").loc[["neonatal", "infant", "under_five"]])

# From births to time at risk
recent = births.query("v008 - b3 <= 180")
age_now = recent["v008"] - recent["b3"]
y = sr.make_target((recent["b7"] + 0.5).fillna(age_now), recent["b7"].notna())

names = {"b4": "sex", "v025": "area", "v106": "school", "caseid": "mother", "v021": "village"}
X = recent[[*names, "v022", "v005"]].rename(columns=names).assign(period=-age_now)
X, y = sr.clip_follow_up(X, y, stop=60)

# Families and villages
model = sr.make_survival_pipeline(
    sr.IntervalSplitter([1, 6, 12, 24], scales={"period": [-180, -120, -60]}),
    sr.NestedFrailty(
        "village",
        "mother",
        cluster_weight="v005",
        design_strata="v022",
        categorical_features=["period"],  # a ratio for each period, not a straight line
        reference={"period": -60, "area": "urban"},
    ),
).fit(X, y)

ratios = model.summary()[["hazard_ratio", "lower", "upper"]]
print(ratios.assign(truth=[1.2, 1.4, 0.7, 1.56, 1.25]).round(2))
print(model.frailty_summary()[["variance", "lower", "upper"]].assign(truth=[0.15, 0.4]).round(2))

boy = X[:1].assign(sex="male", area="rural", school="none")
latest_rates = model[-1].predict_survival(boy.assign(period=-60), [60]).item()
born_earlier = model.predict_survival(boy.assign(period=-90), [60]).item()
print(f"Deaths by age 5, at the latest period's rates: {1000 * (1 - latest_rates):.0f} per 1,000")
print(f"Among those born 90 months before the survey: {1000 * (1 - born_earlier):.0f} per 1,000")

# The figure
figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for measure in ("under_five", "infant", "neonatal"):
    rows = rates.xs(measure, level="measure")
    spread = [rows["rate"] - rows["lower"], rows["upper"] - rows["rate"]]
    left.errorbar(["0-4", "5-9", "10-14"], rows["rate"], spread, marker="o", label=measure)
left.set(xlabel="Years before the survey", ylabel="Deaths per 1,000", xlim=(2.3, -0.3), ylim=0)
left.legend()
sr.plot.CoefficientDisplay.from_estimator(model, ax=right)
figure.savefig("child-mortality.png", dpi=90)
