"""Does a heart transplant help? A covariate that changes with time, in start/stop rows."""

import pandas as pd

import sksurvrate as sr
from sksurvrate.datasets import load_heart

heart = load_heart()
CUTS = [15, 45, 100, 365]
model = sr.PiecewiseExpPH(CUTS).fit(heart.data, heart.target)
cox = sr.CoxPH().fit(heart.data, heart.target)

# The classic mistake: counting patients as transplanted from the day that they joined the list.
ever = heart.frame.groupby("id")["transplant"].transform("max")
naive = sr.PiecewiseExpPH(CUTS).fit(heart.data.assign(transplant=ever), heart.target)

models = {"from the day of the transplant": model, "the same, by Cox": cox, "from day 0": naive}
ratios = pd.DataFrame({name: m.summary().loc["transplant"] for name, m in models.items()}).T
print(ratios[["hazard_ratio", "lower", "upper"]].round(2))
print("The last only shows that those who live long enough get a heart.\n")

patient = pd.DataFrame({"age": 0, "year": 3, "surgery": 0, "transplant": [0, 1]})
table = model.survival_table(patient, [30, 60, 365], subject=["a", "a"], start=[0, 60])
print(f"A 48-year-old who gets a heart on day 60\n{table.drop(columns='row').round(3)}")
