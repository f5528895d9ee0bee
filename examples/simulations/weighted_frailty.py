"""Bias and coverage of NestedFrailty when frail clusters are oversampled.

Clusters are in the lower or the upper half of the frailty, and three quarters of the 100 sampled
are from the upper. They have 10 subclusters of 3. The number of samples is an optional argument.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

from sksurvrate import NestedFrailty, make_target

TRUTH = pd.Series(
    {"child": 0.5, "place": -0.25, "log rate": np.log(0.15), "cluster": 0.3, "subcluster": 0.5}
)
N_CLUSTERS, FRAIL_SHARE, FOLLOWED = 100, 0.75, 5.0


def simulate(seed):
    rng = np.random.default_rng(seed)
    frail = rng.uniform(size=N_CLUSTERS) < FRAIL_SHARE
    top, low = TRUTH[["cluster", "subcluster"]]
    v = stats.gamma.ppf((frail + rng.uniform(size=N_CLUSTERS)) / 2, 1 / top, scale=top)
    w = rng.gamma(1 / low, low, 10 * N_CLUSTERS)
    row = np.arange(30 * N_CLUSTERS)
    cluster, subcluster = row // 30, row // 3
    X = pd.DataFrame({"child": rng.normal(size=len(row)), "cluster": cluster})
    X = X.assign(place=rng.normal(size=N_CLUSTERS)[cluster], subcluster=subcluster)
    risk = np.exp(TRUTH["log rate"] + X[["child", "place"]] @ TRUTH[["child", "place"]])
    life = rng.exponential(1 / (risk * v[cluster] * w[subcluster]))
    weight = np.where(frail, 1 / FRAIL_SHARE, 1 / (1 - FRAIL_SHARE))[cluster]
    return X, make_target(np.minimum(life, FOLLOWED), life <= FOLLOWED), weight


def estimates(X, y, **options):
    model = NestedFrailty("cluster", "subcluster", cutpoints=[], **options).fit(X, y)
    ratios = model.summary().rename(columns={"hazard_ratio": "estimate"})
    rate = model.baseline_table().rename(columns={"hazard": "estimate"}).set_axis(["log rate"])
    variances = model.frailty_summary().rename(columns={"variance": "estimate"})
    logs = np.log(pd.concat([ratios, rate])[["estimate", "lower", "upper"]])
    table = pd.concat([logs, variances[logs.columns]]).loc[TRUTH.index]
    return table.assign(covered=(table["lower"] <= TRUTH) & (table["upper"] >= TRUTH))


if __name__ == "__main__":
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    fits = {"weighted": [], "unweighted": []}
    for seed in range(n_samples):
        X, y, weight = simulate(seed)
        fits["weighted"].append(estimates(X.assign(w=weight), y, cluster_weight="w"))
        fits["unweighted"].append(estimates(X, y))
    for name, tables in fits.items():
        terms = pd.concat(tables).groupby(level=0, sort=False)
        table = {
            "truth": TRUTH,
            "bias": terms["estimate"].mean() - TRUTH,
            "sd": terms["estimate"].std(),
            "coverage %": 100 * terms["covered"].mean(),
        }
        print(f"\n{name}, {n_samples:,} samples\n{pd.DataFrame(table).round(3)}")
