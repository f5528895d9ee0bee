"""KaplanMeier beside R's survfit (needs R with survival), and how add_history grows.

Give a number of rows to use in place of 1,000,000.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import heading, r_numbers, report, seconds

from sksurvrate import KaplanMeier, add_history, logrank_test, make_target

SURVFIT = """
library(survival)
d <- as.data.frame(matrix(readBin(commandArgs(TRUE)[1], "double", 1e8), ncol = 3, byrow = TRUE))
took <- function(task) median(replicate(3, system.time(task())[["elapsed"]]))
curves <- took(function() fit <<- survfit(Surv(V1, V2) ~ V3, d, conf.type = "log-log"))
test <- system.time(chisq <- survdiff(Surv(V1, V2) ~ V3, d)$chisq)[["elapsed"]]
cat("\\n", curves, test, chisq, summary(fit, 100)$surv)
"""
rng = np.random.default_rng(0)


def every_step(X, y):
    """Do what survfit does: each group's curve, with limits at all of its times."""
    model = KaplanMeier().fit(X, y)
    groups = model.groups_
    for k, (_, counts) in enumerate(model.risk_table().groupby("arm")):
        model.survival_table(groups[k : k + 1], counts["time"])
    return model


def compare(X, y):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "subjects"
        np.column_stack([y["duration"], y["event"], X["arm"]]).tofile(path)
        survfit, survdiff, chisq, *survival = r_numbers(SURVFIT, path)
    model = KaplanMeier().fit(X, y)
    np.testing.assert_allclose(model.predict_survival(model.groups_, [100])[:, 0], survival, 1e-5)
    np.testing.assert_allclose(logrank_test(X, y).statistic, chisq, 1e-4)
    tasks = (partial(task, X, y) for task in (KaplanMeier().fit, every_step, logrank_test))
    fit, whole, test = seconds(*tasks, rounds=3)
    report("KaplanMeier.fit", fit)
    report("with limits at every time", whole)
    report("R's survfit", survfit, f"{survfit / whole:.1f} times that")
    report("logrank_test", test)
    report("R's survdiff", survdiff, f"{survdiff / test:.1f} times that")


def shuffled_history(n_updates):
    n = n_updates // 10
    X, y = pd.DataFrame({"id": range(n), "dose": 0.0}), make_target(rng.uniform(50, 100, n))
    who, step = np.divmod(rng.permutation(10 * n), 10)
    day = 10 * step + rng.uniform(0, 9, 10 * n)
    history = pd.DataFrame({"id": who, "day": day, "dose": rng.normal(size=10 * n)})
    return partial(add_history, X, y, history, on="id", time="day")


if __name__ == "__main__":
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    X = pd.DataFrame({"arm": rng.integers(2, size=n)})
    life, seen = rng.exponential(300 + 10 * X["arm"]), rng.uniform(0, 1000, n)
    heading(f"{n:,} subjects in two groups, no ties")
    compare(X, make_target(np.minimum(life, seen), life <= seen))
    heading("The same with times rounded up to 1,000 values")
    compare(X, make_target(np.ceil(np.minimum(life, seen)), life <= seen))

    heading("add_history, with ten updates a subject in random order")
    sizes = [n // 100, n // 10, n]
    for size, taken in zip(sizes, seconds(*map(shuffled_history, sizes), rounds=3), strict=True):
        report(f"{size:,} updates", taken, f"{1e6 * taken / size:.2f} microseconds each")
