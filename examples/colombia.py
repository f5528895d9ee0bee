"""How fast did child mortality fall in Colombia? Tables 7.2 to 7.4 of Rodríguez (2010)."""

import numpy as np
import pandas as pd

import sksurvrate as sr
from sksurvrate.datasets import load_colombia

X, deaths = load_colombia(return_X_y=True)


def fit(*columns, **options):
    time = "age" if "age" in columns else None
    return sr.MultiplicativeHazard(time, "years", **options).fit(X[[*columns, "years"]], deaths)


models = {
    "null": fit(),
    "age": fit("age"),
    "cohort": fit("cohort"),
    "additive": fit("age", "cohort"),
}
models["saturated"] = fit("age", "cohort", interactions=[("age", "cohort")])
table = sr.compare_models(models)[["deviance", "df_resid"]].round(1)
print(f"Table 7.2\n{table.assign(paper=[4239.8, 72.7, 4190.7, 6.2, 0])}")

ages = ["0-1 m", "1-3 m", "3-6 m", "6-12 m", "1-2 y", "2-5 y", "5-10 y"]


def effects(by_age, by_cohort):
    logs = np.log(by_age.baseline_hazard_)
    return pd.Series(
        [logs[0], *(logs[1:] - logs[0]), *by_cohort.coef_], [*ages, *by_cohort.coef_names_]
    )


additive = models["additive"]
both = {"gross": effects(models["age"], models["cohort"]), "net": effects(additive, additive)}
print(f"\nTable 7.3 (the first row is the log rate itself)\n{pd.DataFrame(both).round(4)}")

cohorts = X[["cohort"]].drop_duplicates()
survival = pd.DataFrame(additive.predict_survival(cohorts).T, ages, cohorts["cohort"])
survival.insert(0, "hazard", additive.baseline_hazard_)
print(f"\nTable 7.4: the baseline, and survival to the end of each age group\n{survival.round(4)}")
