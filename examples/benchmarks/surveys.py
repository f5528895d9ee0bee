"""What sampling weights cost NestedFrailty, and child_mortality beside PiecewiseExpPH."""

import numpy as np
import pandas as pd
from timing import heading, report, seconds

import sksurvrate as sr
from sksurvrate.datasets import make_nested_frailty

AGES = [1, 3, 6, 12, 24, 36, 48]


def frailty(X, y, **options):
    model = sr.NestedFrailty("cluster", "subcluster", cutpoints=[0.25, 1, 2, 4], **options)
    return model.fit(X, y).summary(), model.frailty_summary()


def weighted_frailty(n_clusters, n_subclusters, size):
    X, y = make_nested_frailty(n_clusters, n_subclusters, size, 12, random_state=0)
    heading(f"{len(X):,} children in {n_clusters:,} clusters, 12 covariates")
    cluster, subcluster = X["cluster"], X["subcluster"]
    survey = X.assign(w=1 + cluster % 7 / 3, s=1 + subcluster % 3 / 2, region=cluster % 10)
    options = {"cluster_weight": "w", "subcluster_weight": "s", "design_strata": "region"}
    unit, ours = seconds(lambda: frailty(X, y), lambda: frailty(survey, y, **options))
    report("NestedFrailty", unit)
    report("with both weights and design strata", ours, f"{ours / unit:.2f} times that")


def child_mortality(n_births, n_clusters):
    heading(f"{n_births:,} births in {n_clusters:,} clusters")
    rng = np.random.default_rng(0)
    cluster, age = np.sort(rng.integers(n_clusters, size=n_births)), rng.integers(1, 300, n_births)
    death = np.floor(20_000 * rng.weibull(0.4, n_births))
    births = pd.DataFrame({"v021": cluster, "v008": 1400, "b3": 1400 - age})
    births["v005"] = rng.integers(200_000, 3_000_000, n_clusters)[cluster]
    births["b7"] = np.where(death < age, death, np.nan)
    y = sr.make_target(np.minimum(death + 0.5, age), death < age)
    unit, *ours = seconds(
        lambda: sr.PiecewiseExpPH(AGES).fit(births[[]], y).baseline_table(),
        lambda: sr.child_mortality(births),
        lambda: sr.child_mortality(births, method="rates"),
    )
    report("PiecewiseExpPH, without covariates or weights", unit)
    for method, taken in zip(("dhs", "rates"), ours, strict=True):
        report(f"child_mortality, {method}", taken, f"{taken / unit:.1f} times that")


if __name__ == "__main__":
    weighted_frailty(100, 10, 3)
    weighted_frailty(1000, 25, 4)
    child_mortality(100_000, 1000)
