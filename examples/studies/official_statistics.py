"""Official statistics.

The page docs/studies/official-statistics.md explains each step. It needs the plot extra.
"""

import pandas as pd
from matplotlib import pyplot
from sources import DATA

import sksurvrate as sr

# The file
denmark = pd.read_csv(DATA / "denmark.csv")
print(denmark.tail(3))
counts = {"events": "deaths", "exposure": "years"}

# Life expectancy
latest = denmark.query("year >= 2010")  # the three years are pooled
life = sr.life_table(latest, age="age", by="sex", nax="midpoint", **counts)
print(life.query("age in [0, 65]")[["lx", "ex", "lower", "upper"]].round(1))

# Standardized rates
standard = counts | {"over": "age", "standard": "esp2013", "per": 100_000}
rates = sr.direct_standardize(latest, by="sex", reference="F", **standard)
print(rates.drop(columns="se").round(2).to_string())

# The trend
men = denmark.query("sex == 'M' and age >= 40")
X = men[["age", "years"]].assign(trend=men["year"] - 2012)
quasi = sr.MultiplicativeHazard("age", "years", cov_type="quasi").fit(X, men["deaths"])
print(quasi.goodness_of_fit().round(1))

poisson = sr.MultiplicativeHazard("age", "years", cov_type="model").fit(X, men["deaths"])
by_year = sr.MultiplicativeHazard("age", "years", cluster="year")
by_year.fit(X.assign(year=men["year"]), men["deaths"])

models = {"Poisson": poisson, "quasi-Poisson": quasi, "clustered by year": by_year}
ratios = pd.DataFrame({name: model.summary().loc["trend"] for name, model in models.items()})
change = 100 * (ratios.T[["hazard_ratio", "lower", "upper"]] - 1)
print(change.rename(columns={"hazard_ratio": "% a year"}).round(2))

# The figure
series = sr.direct_standardize(denmark, by=["sex", "year"], **standard)
figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for sex, label in {"M": "Men", "F": "Women"}.items():
    left.plot(life.loc[sex, "ex"], label=label)
    right.plot(series.loc[sex, "rate"], marker=".")
left.set(xlabel="Age", ylabel="Life expectancy, 2010-2012", ylim=0)
right.set(ylabel="Standardized deaths per 100,000", xticks=range(1995, 2013, 5), ylim=0)
left.legend()
figure.savefig("official-statistics.png", dpi=90)
