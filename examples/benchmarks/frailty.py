"""NestedFrailty beside glmmTMB (needs R with that package), and at scale beside PiecewiseExpPH."""

import resource
import tempfile
from pathlib import Path

from sklearn.pipeline import make_pipeline
from timing import heading, r_numbers, report, seconds

from sksurvrate import ExposureOffset, IntervalSplitter, NestedFrailty, PiecewiseExpPH
from sksurvrate.datasets import make_nested_frailty

CUTS = [0.25, 1, 2, 4]
GLMMTMB = """
library(glmmTMB)
d <- read.csv(commandArgs(TRUE)[1])
terms <- c("factor(X_time)", paste0("x", 0:11), "offset(X_offset)", "(1 | cluster / subcluster)")
fit <- function() vcov(glmmTMB(reformulate(terms, "X_event"), d, family = poisson))
cat("\\n", median(replicate(3, system.time(fit())[["elapsed"]])))
"""


def nested(X, y, distribution="gamma"):
    model = NestedFrailty("cluster", "subcluster", cutpoints=CUTS, distribution=distribution)
    return model.fit(X, y).summary(), model.frailty_summary()


def against_glmmtmb():
    heading("3,000 children in 100 communities, 12 covariates")
    X, y = make_nested_frailty(100, 10, 3, 12, random_state=0)
    episodes = make_pipeline(IntervalSplitter(CUTS), ExposureOffset()).fit_transform(X, y)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "episodes.csv"
        episodes.astype({"_event": int}).to_csv(path, index=False)
        (peer,) = r_numbers(GLMMTMB, path)
    report("glmmTMB, nested log-normal Poisson", peer)
    for distribution in ("gamma", "lognormal"):
        (ours,) = seconds(lambda distribution=distribution: nested(X, y, distribution))
        report(f"NestedFrailty, {distribution}", ours, f"{peer / ours:.0f} times as fast")


def at_scale():
    heading("1,000,000 children in 250,000 families and 10,000 communities, 12 covariates")
    X, y = make_nested_frailty(10_000, 25, 4, 12, random_state=0)
    plain = X.drop(columns=["cluster", "subcluster"])
    unit, ours = seconds(lambda: PiecewiseExpPH(CUTS).fit(plain, y).summary(), lambda: nested(X, y))
    report("PiecewiseExpPH", unit)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux reports kB
    report("NestedFrailty", ours, f"{ours / unit:.1f} times that; process peak {gigabytes:.2f} GB")


def on_a_fine_grid():
    heading("100,000 children in 25,000 families and 1,000 communities, 12 covariates")
    X, y = make_nested_frailty(1000, 25, 4, 12, random_state=0)
    fine = NestedFrailty("cluster", "subcluster", cutpoints=200)
    unit, ours = seconds(lambda: nested(X, y), lambda: fine.fit(X, y).summary(), rounds=3)
    report("NestedFrailty, 5 intervals", unit)
    report("NestedFrailty, 200 intervals", ours, f"{ours / unit:.1f} times that")


if __name__ == "__main__":
    at_scale()
    on_a_fine_grid()
    against_glmmtmb()
