"""Bias and coverage of excess hazards, net survival and life expectancy under their defaults."""

import sys
import warnings

import numpy as np
import pandas as pd

import sksurvrate as sr

SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 200
AGES, TIMES, RATIO = np.arange(111), np.array([1, 5, 10]), 2.0
RATES = pd.DataFrame({"age": AGES, "rate": np.exp(-10.2 + 0.095 * AGES)})


def net_cumulative(time):
    """An excess hazard that dies away, as after most cancers."""
    return 0.5 * (1 - np.exp(-time / 2))


def patients(n, rng):
    X = pd.DataFrame({"age": rng.integers(45, 86, n), "late": rng.integers(2, size=n)})
    share = rng.exponential(size=n) / (0.5 * RATIO ** X["late"].to_numpy())
    cancer = np.where(share < 1, -2 * np.log(np.where(share < 1, 1 - share, 1)), np.inf)
    total = np.append(0, RATES["rate"].cumsum())
    other = np.interp(total[X["age"]] + rng.exponential(size=n), total, range(112)) - X["age"]
    death, censored = np.minimum(cancer, other), np.minimum(rng.uniform(3, 30, n), 12)
    return X, sr.make_target(np.minimum(death, censored), death < censored)


def show(name, tables, truth):
    """Each table has the columns estimate, lower and upper."""
    estimate, lower, upper = np.array(tables).T
    truth = np.reshape(truth, (-1, 1))
    bias, covered = (
        (estimate - truth).mean(axis=1),
        ((lower < truth) & (truth < upper)).mean(axis=1),
    )
    print(f"  {name:<38} bias {np.round(bias, 3)}  coverage {np.round(covered, 3)}")


def cancers(n, rng):
    first, limits = pd.DataFrame({"late": [0]}), ["survival", "lower", "upper"]
    steps = sr.IntervalSplitter(scales={"age": AGES}), sr.ExposureOffset(standard=RATES)
    ratios, modelled, free = [], [], []
    for _ in range(SAMPLES):
        X, y = patients(n, rng)
        episodes = sr.make_survival_pipeline(*steps).fit_transform(X, y)
        model = sr.ExcessHazard().fit(episodes, y)
        ratios.append(np.log(model.summary()[["hazard_ratio", "lower", "upper"]]))
        modelled.append(model.survival_table(first, TIMES)[limits])
        free.append(sr.NetSurvival().fit(episodes, y).survival_table(first, TIMES)[limits])
    print(f"{n:,} patients; survival at {TIMES} years")
    show("ExcessHazard, log ratio", ratios, np.log(RATIO))
    show("ExcessHazard, net survival", modelled, np.exp(-net_cumulative(TIMES)))
    show("NetSurvival", free, np.exp(-net_cumulative(TIMES)))


def small_areas(years, rng):
    starts = np.array([0, 1, *range(5, 86, 5)])
    rate = 2e-4 + np.exp(-10.2 + 0.095 * (starts + 2.5 + 3 * (starts == 85))) + 4e-3 * (starts == 0)
    columns = {"events": "deaths", "exposure": "years", "age": "age"}
    true = sr.life_table(pd.DataFrame({"age": starts, "deaths": rate, "years": 1}), **columns)
    time = years * true["Lx"].to_numpy() / true["Lx"].sum()
    areas = pd.MultiIndex.from_product([range(10 * SAMPLES), starts], names=["area", "age"])
    cells = areas.to_frame(index=False).assign(years=np.tile(time, 10 * SAMPLES))
    cells["deaths"] = rng.poisson(time * rate, (10 * SAMPLES, len(starts))).ravel()
    table = sr.life_table(cells, by="area", **columns).xs(0, level="age")
    estimates = table[["ex", "lower", "upper"]].to_numpy()[:, None]
    show(f"life expectancy, {years:,} person-years", estimates, true.loc[0, "ex"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # of rates of 0, and of groups without deaths
    generator = np.random.default_rng(0)
    for size in (300, 2000):
        cancers(size, generator)
    print("Small areas")
    for size in (5_000, 50_000):
        small_areas(size, generator)
