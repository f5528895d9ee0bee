"""The score test of proportionality beside R's cox.zph (needs R with survival)."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import heading, r_numbers, report, seconds

from sksurvrate import CoxPH, PiecewiseExpPH, proportionality_test
from sksurvrate.datasets import make_survival

N_ROWS = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
ZPH = """
library(survival)
d <- read.csv(commandArgs(TRUE)[1])
fit <- coxph(Surv(time, event) ~ ., d, x = TRUE)
cat("\\n", median(replicate(3, system.time(cox.zph(fit))[["elapsed"]])), cox.zph(fit)$table[, 1])
"""


def compare(X, y):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "subjects.csv"
        X.assign(time=y["duration"], event=y["event"] * 1).to_csv(path, index=False)
        in_r, *statistics = r_numbers(ZPH, path)
    report("R's cox.zph", in_r)
    for model in (CoxPH().fit(X, y), PiecewiseExpPH().fit(X, y)):

        def test(model=model):
            return proportionality_test(model, X, y, form="km")

        np.testing.assert_allclose(test()["statistic"], statistics, atol=1e-3)
        (ours,) = seconds(test, rounds=3)
        report(type(model).__name__, ours, f"{in_r / ours:.1f} times as fast")


if __name__ == "__main__":
    X, y = make_survival(N_ROWS, 10, random_state=0)
    heading(f"{N_ROWS:,} subjects, 10 covariates, no ties")
    compare(X, y)
    heading("The same with times rounded up to 1,000 values")
    y["duration"] = np.ceil(y["duration"] * 100)
    compare(X, y)
