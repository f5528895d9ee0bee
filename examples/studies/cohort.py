"""A cohort with dates.

The page docs/studies/cohort.md explains each step. It needs the plot extra.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sources import DATA

import sksurvrate as sr

# The file
people = pd.read_csv(DATA / "diabetes.csv", parse_dates=["born", "diagnosed", "insulin", "exit"])
print(people.iloc[[0, 6, 14]])

YEAR, EPOCH = pd.Timedelta(days=365.25), pd.Timestamp("1970-01-01")
people["onset"] = (people["diagnosed"] - people["born"]) / YEAR  # the age at diagnosis
people["birth_year"] = 1970 + (people["born"] - EPOCH) / YEAR
people = people.query("onset >= 40").reset_index(names="id")

# Survival after diagnosis
ages = ["40-59", "60-74", "75+"]
people["diagnosed at"] = pd.cut(people["onset"], [40, 60, 75, 120], right=False, labels=ages)
since_diagnosis = sr.make_target(people["exit"] - people["diagnosed"], people["died"], unit="years")
observed = sr.KaplanMeier().fit(people[["diagnosed at"]], since_diagnosis)

# Insulin, on three clocks
by_age = sr.make_target(
    people["exit"] - people["born"],
    people["died"],
    entry=people["diagnosed"] - people["born"],
    unit="years",
)
X = people[["id", "sex"]].assign(insulin=0, since=-people["onset"], year=people["birth_year"])
starts = people[["id"]].assign(age=people["insulin"] - people["born"], insulin=1).dropna()
rows, spans = sr.add_history(X, by_age, starts, on="id", time="age", unit="years")
rows = rows.drop(columns="id")

bands = {"since": [0, 1, 5], "year": [1995, 2000, 2005]}
model = sr.make_survival_pipeline(
    sr.IntervalSplitter(range(45, 100, 5), scales=bands),
    sr.PiecewiseExpPH(categorical_features=["since", "year"]),  # else each is a straight line
).fit(rows, spans)
print(model.summary()[["hazard_ratio", "lower", "upper"]].round(2))

# Does one ratio suit all ages?
print(sr.proportionality_test(model, rows, spans, form="km").round(3))

model.set_params(piecewiseexpph__time_effects={"insulin": "linear"}).fit(rows, spans)
insulin = model.effect_table("insulin", [52.5, 67.5, 82.5])  # the middles of three age groups
print(insulin[["value", "hazard_ratio", "lower", "upper"]].round(2))

# Against the population
denmark = pd.read_csv(DATA / "denmark.csv")
national = denmark[["sex", "age", "year"]].assign(rate=denmark["deaths"] / denmark["years"])
X = people[["diagnosed at", "sex"]].assign(
    age=people["onset"], year=people["birth_year"] + people["onset"]
)
episodes = sr.make_survival_pipeline(
    sr.IntervalSplitter(
        np.arange(0, 15, 0.25), scales={"age": range(100), "year": range(1995, 2011)}
    ),
    sr.ExposureOffset(standard=national),
).fit_transform(X, since_diagnosis)

smr = sr.tabulate_rates(episodes, since_diagnosis, cutpoints=[])
net = sr.NetSurvival().fit(episodes, since_diagnosis)
groups = observed.groups_
print(smr[["diagnosed at", "events", "expected", "smr", "smr_lower", "smr_upper"]].round(2))
at_ten = net.survival_table(groups, [10]).rename(columns={"survival": "net"})
at_ten["observed"] = observed.predict_survival(groups, [10])[:, 0]
print(groups.join(at_ten[["observed", "net", "lower", "upper"]]).round(2))

# The figure
figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
times = np.linspace(0, 10, 121)
sr.plot.SurvivalDisplay.from_estimator(observed, groups, times, labels=ages, at_risk=True, ax=left)
sr.plot.SurvivalDisplay.from_estimator(net, groups, times, labels=ages, ax=right)
left.set(title="Observed, by age at diagnosis", xlabel="Years since diagnosis", ylim=(0, 1.01))
right.set(title="Net of the population's mortality", xlabel="Years since diagnosis", ylim=(0, 1.01))
figure.savefig("cohort.png", dpi=90)
