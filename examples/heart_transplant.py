"""Does a heart transplant help? From a list of patients and one of operations to a model."""

import pandas as pd

import sksurvrate as sr
from sksurvrate.datasets import load_heart

# The two tables that a hospital would have: its patients, and the day of each transplant.
heart = load_heart()
records = heart.data.assign(
    id=heart.frame["id"], **{name: heart.target[name] for name in ("entry", "duration", "event")}
)
patients = records.drop_duplicates("id", keep="last")
operations = records.query("transplant == 1")[["id", "entry", "transplant"]]
X = patients[["id", "age", "year", "surgery"]].assign(transplant=0)
y = sr.make_target(patients["duration"], patients["event"])

rows, spans = sr.add_history(X, y, operations, on="id", time="entry")
CUTS = [15, 45, 100, 365]
model = sr.PiecewiseExpPH(CUTS).fit(rows.drop(columns="id"), spans)
cox = sr.CoxPH().fit(rows.drop(columns="id"), spans)

# The classic mistake: counting patients as transplanted from the day that they joined the list.
ever = X.assign(transplant=X["id"].isin(operations["id"]) * 1)
naive = sr.PiecewiseExpPH(CUTS).fit(ever.drop(columns="id"), y)

models = {"from the day of the transplant": model, "the same, by Cox": cox, "from day 0": naive}
ratios = pd.DataFrame({name: m.summary().loc["transplant"] for name, m in models.items()}).T
print(ratios[["hazard_ratio", "lower", "upper"]].round(2))
print("The last only shows that those who live long enough get a heart.\n")

for name, groups, outcome in (("from the transplant", rows, spans), ("from day 0", ever, y)):
    print(f"Log-rank p, {name}: {sr.logrank_test(groups[['transplant']], outcome).pvalue:.2g}")

patient = pd.DataFrame({"age": 0, "year": 3, "surgery": 0, "transplant": [0, 1]})
table = model.survival_table(patient, [30, 60, 365], subject=["a", "a"], start=[0, 60])
print(f"\nA 48-year-old who gets a heart on day 60\n{table.drop(columns='row').round(3)}")
