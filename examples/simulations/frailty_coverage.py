"""Bias and coverage of NestedFrailty, in 1,000 samples of 100 clusters by 10 subclusters by 3."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sksurvrate import NestedFrailty
from sksurvrate.datasets import make_nested_frailty

N_SAMPLES = 1000
TRUTH = pd.Series({"x0": 0.5, "x1": -0.25, "cluster": 0.3, "subcluster": 0.5})


def one_sample(distribution, seed):
    X, y = make_nested_frailty(coef=TRUTH[:2], distribution=distribution, random_state=seed)
    model = NestedFrailty("cluster", "subcluster", distribution=distribution, cutpoints=[1, 4])
    coefficients = model.fit(X, y).summary().rename(columns={"coef": "estimate"})
    coefficients[["lower", "upper"]] = np.log(coefficients[["lower", "upper"]])
    table = pd.concat(
        [coefficients, model.frailty_summary().rename(columns={"variance": "estimate"})]
    )
    return table.assign(covered=(table["lower"] <= TRUTH) & (table["upper"] >= TRUTH))


if __name__ == "__main__":
    for distribution in ("gamma", "lognormal", "inverse_gaussian"):
        samples = Parallel(-1)(delayed(one_sample)(distribution, seed) for seed in range(N_SAMPLES))
        terms = pd.concat(samples).groupby(level=0, sort=False)
        table = {
            "truth": TRUTH,
            "bias": terms["estimate"].mean() - TRUTH,
            "sd": terms["estimate"].std(),
            "mean se": terms["se"].mean(),
            "coverage %": 100 * terms["covered"].mean(),
        }
        print(f"\n{distribution}\n{pd.DataFrame(table).round(4)}")
