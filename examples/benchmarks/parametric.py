"""A Weibull fit with errors, beside its peers (the bench extra, and R with survival)."""

import tempfile
from pathlib import Path

import lifelines
import numpy as np
import survival
from timing import heading, r_numbers, report, seconds

from sksurvrate import ParametricSurvival
from sksurvrate.datasets import make_survival

SURVREG = """
data <- read.csv(commandArgs(TRUE)[1])
fit <- function() survival::survreg(survival::Surv(time, event) ~ ., data)
cat(median(replicate(5, system.time(fit())[["elapsed"]])), coef(fit())[2])
"""

if __name__ == "__main__":
    heading("Weibull, 100,000 subjects, 20 covariates")
    X, y = make_survival(100_000, 20, random_state=0)
    data = X.assign(time=y["duration"], event=y["event"] * 1)
    formula = f"Surv(time, event) ~ {' + '.join(X)}"
    ours, rust, python = seconds(
        lambda: ParametricSurvival().fit(X, y).summary(),
        lambda: survival.survreg(formula, data=data),
        lambda: lifelines.WeibullAFTFitter().fit(data, "time", "event"),
    )
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "data.csv", index=False)
        r, coef = r_numbers(SURVREG, Path(folder) / "data.csv")
    np.testing.assert_allclose(ParametricSurvival().fit(X, y).coef_[0], coef, rtol=1e-5)
    report("ParametricSurvival", ours)
    for name, taken in [("R's survreg", r), ("survival (Rust)", rust), ("lifelines", python)]:
        report(name, taken, f"{taken / ours:.1f} times as long")
