"""CoxPH beside scikit-survival and PyPI's survival (the bench extra), and R's coxph."""

import tempfile
from pathlib import Path

import numpy as np
import survival
from sksurv.linear_model import CoxPHSurvivalAnalysis
from timing import heading, r_numbers, report, seconds

from sksurvrate import CoxPH
from sksurvrate.datasets import make_survival

COXPH = """
library(survival)
d <- read.csv(commandArgs(TRUE)[1])
fit <- function() coxph(Surv(time, event) ~ ., d)
cat("\\n", median(replicate(5, system.time(fit())[["elapsed"]])), coef(fit()))
"""


def compare(X, y):
    data = X.assign(time=y["duration"], event=y["event"] * 1)
    formula = f"Surv(time, event) ~ {' + '.join(X)}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "subjects.csv"
        data.to_csv(path, index=False)
        in_r, *coef = r_numbers(COXPH, path)
    np.testing.assert_allclose(CoxPH().fit(X, y).coef_, coef, atol=1e-5)
    np.testing.assert_allclose(survival.coxph(formula, data).coefficients, coef, atol=1e-5)
    peer = CoxPHSurvivalAnalysis(ties="efron")
    sksurv, rust, ours = seconds(
        lambda: peer.fit(X, y),
        lambda: survival.coxph(formula, data),
        lambda: CoxPH().fit(X, y).summary(),
    )
    report("CoxPH", ours)
    report("survival (Rust)", rust, f"{rust / ours:.1f} times CoxPH")
    report("scikit-survival", sksurv, f"{sksurv / ours:.0f} times CoxPH")
    report("R's coxph", in_r, f"{in_r / ours:.1f} times CoxPH")


if __name__ == "__main__":
    X, y = make_survival(100_000, 20, random_state=0)
    heading("100,000 subjects, 20 covariates, no ties")
    compare(X, y)
    heading("The same with times rounded up to 1,000 values")
    y["duration"] = np.ceil(y["duration"] * 100)
    compare(X, y)
