"""Smooth terms beside mgcv's bam, and a lasso path beside scikit-survival's Coxnet."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.util import Surv
from timing import heading, r_numbers, report, seconds

from sksurvrate import CoxPH, PiecewiseExpPH, make_target, penalty_path

BAM = """
suppressMessages({library(survival); library(mgcv)})
data <- read.csv(commandArgs(TRUE)[1])
cuts <- as.numeric(commandArgs(TRUE)[-1])
fit <- function() {
  d <- survSplit(Surv(time, event) ~ ., data, cut = cuts, start = "t0")
  bam(event ~ s(t0) + s(a) + s(b), poisson, d, offset = log(time - t0), discrete = TRUE)
}
cat(median(replicate(3, system.time(fit())[["elapsed"]])))
"""


def follow_up(rng, log_risk):
    life = (rng.exponential(size=len(log_risk)) / np.exp(log_risk)) ** 1.25
    end = rng.uniform(0, 3, len(life))
    return make_target(np.minimum(life, end), life <= end)


def smooth_terms(rng):
    heading("20,000 subjects, 40 intervals, a smooth baseline and two smooth effects")
    X = pd.DataFrame(rng.uniform(-2, 2, (20_000, 2)), columns=["a", "b"])
    y = follow_up(rng, (np.sin(1.5 * X.a) + 0.3 * X.b).to_numpy())
    model = PiecewiseExpPH(39, smoothing="auto", smooth_features=["a", "b"])
    (ours,) = seconds(lambda: model.fit(X, y).smooth_summary())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        X.assign(time=y["duration"], event=y["event"] * 1).to_csv(path, index=False)
        (r,) = r_numbers(BAM, path, *model.cutpoints_)
    report("PiecewiseExpPH", ours)
    report("R's survSplit and bam(discrete=TRUE)", r, f"{r / ours:.1f} times as long")


def lasso_path(rng):
    heading("A lasso path of 100 values, 20,000 rows and 200 columns")
    X = pd.DataFrame(rng.normal(size=(20_000, 200))).add_prefix("x")
    y = follow_up(rng, X.to_numpy()[:, :20] @ rng.normal(0, 0.2, 20))
    target = Surv.from_arrays(y["event"], y["duration"])
    net = CoxnetSurvivalAnalysis(l1_ratio=1, alpha_min_ratio=0.01)
    *ours, peer = seconds(
        lambda: penalty_path(PiecewiseExpPH(l1_ratio=1), X, y),
        lambda: penalty_path(CoxPH("breslow", l1_ratio=1), X, y),
        lambda: net.fit(X, target),
    )
    # Coxnet ends its path early once the deviance levels off.
    path = penalty_path(CoxPH("breslow", l1_ratio=1), X, y).iloc[: len(net.alphas_)]
    np.testing.assert_allclose(path, net.coef_.T, atol=1e-3)
    report(f"Coxnet ({len(net.alphas_)} values)", peer)
    for name, taken in zip(("PiecewiseExpPH", "CoxPH"), ours, strict=True):
        report(name, taken, f"{peer / taken:.1f} times as fast")


if __name__ == "__main__":
    smooth_terms(np.random.default_rng(0))
    lasso_path(np.random.default_rng(0))
