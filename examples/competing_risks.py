"""The risk that a monoclonal gammopathy progresses, when most patients die before it can."""

import pandas as pd

import sksurvrate as sr
from sksurvrate.datasets import load_mgus2

X, y = load_mgus2(return_X_y=True)
model = sr.CompetingRisks(cutpoints=[12, 60, 120, 180]).fit(X[["age", "sex"]], y)
print(model.summary()[["hazard_ratio", "lower", "upper"]].round(3))

man, months = pd.DataFrame({"age": [70], "sex": ["M"]}), [60, 120, 240, 360]
table = model.incidence_table(man, months).query("cause == 'progression'").set_index("time")
table["1 - net survival"] = 1 - model.predict_survival(man, months, cause="progression")[0]
print("\nProgression in a man of 70, by month")
print(table[["incidence", "lower", "upper", "1 - net survival"]].round(3))
print("The last column pretends that the dead could still progress, and so overstates the risk.")
