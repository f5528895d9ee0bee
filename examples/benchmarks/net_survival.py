"""NetSurvival, with its splitting and look-up of rates, beside R's relsurv::rs.surv."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import heading, r_numbers, report, seconds

import sksurvrate as sr

N = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
AGES, YEARS, MONTHS, TIMES = range(111), range(1995, 2025), np.arange(1, 121) / 12, [1, 5, 10]
DAYS = 365.241  # relsurv's year

RELSURV = """
suppressMessages(library(relsurv))
d <- transform(read.csv(commandArgs(TRUE)), age = age * 365.241, year = as.Date("2000-01-01") + day)
log_rate <- outer(-10 + 0.095 * 0:110, -0.01 * 0:29, "+")
yearly <- lapply(1:2, function(sex) exp(-exp(log_rate - 0.4 * sex)))
rates <- transrate(yearly[[1]], yearly[[2]], yearlim = c(1995, 2024), int.length = 1)
taken <- system.time(fit <- rs.surv(Surv(days, dead) ~ 1, d, rates))[["elapsed"]]
cat(taken, summary(fit, times = c(1, 5, 10) * 365.241, extend = TRUE)$surv)
"""


def population(sex, age, year):
    return np.exp(-10 + 0.095 * age - 0.4 * sex - 0.01 * (year - 1995))


def register(rng):
    """Patients diagnosed over ten years, and followed for up to ten, in whole days."""
    d = pd.DataFrame({"sex": rng.integers(1, 3, N), "age": rng.uniform(40, 85, N)})
    d["day"] = rng.integers(3650, size=N)
    other = rng.exponential(1 / population(d["sex"], d["age"] + 4, 2008))
    death = np.minimum(12 * rng.weibull(0.7, N), other)
    censored = np.minimum(rng.uniform(4, 20, N), 10)
    return d.assign(days=np.ceil(DAYS * np.minimum(death, censored)), dead=1 * (death < censored))


def net_survival(X, y, standard):
    splitter = sr.IntervalSplitter(MONTHS, scales={"age": AGES, "year": YEARS})
    offset = sr.ExposureOffset(standard=standard)
    pipe = sr.make_survival_pipeline(splitter, offset, sr.NetSurvival()).fit(X, y)
    return pipe.survival_table(X[:1], TIMES)["survival"].to_numpy()


if __name__ == "__main__":
    heading(f"{N:,} patients, monthly intervals over ten years, rates by sex, age and year")
    data = register(np.random.default_rng(0))
    standard = pd.MultiIndex.from_product([[1, 2], AGES, YEARS], names=["sex", "age", "year"])
    standard = standard.to_frame(index=False).assign(rate=lambda keys: population(**keys))
    X = data[["sex", "age"]].assign(year=2000 + data["day"] / DAYS)
    task = partial(net_survival, X, sr.make_target(data["days"] / DAYS, data["dead"]), standard)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "patients.csv", index=False)
        peer, *survival = r_numbers(RELSURV, path)
    gap, (ours,) = np.abs(task() - survival).max(), seconds(task, rounds=3)
    report("relsurv::rs.surv", peer)
    report("Pipeline to NetSurvival", ours, f"{peer / ours:.1f} times as fast, within {gap:.4f}")
