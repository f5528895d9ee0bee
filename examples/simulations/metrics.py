"""Bias of the metrics under censoring, and coverage of calibration limits (SIMULATED data).

Times are skewed and rounded up to quarters, so they tie. The argument is the number of samples.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import sksurvrate as sr
from sksurvrate import metrics

N_SAMPLES = int(sys.argv[1]) if len(sys.argv) > 1 else 500
TIME, SHAPE, RISKS = 1, 0.7, np.linspace(-1.5, 1.5, 5)
SURVIVAL = np.exp(-np.exp(RISKS) * TIME**SHAPE / 2)
rng = np.random.default_rng(0)
warnings.filterwarnings("ignore", "Nobody in the groups")  # they are counted below


def draw(n, censoring_mean):
    group = np.arange(n) % len(RISKS)
    life = (2 * rng.exponential(size=n) / np.exp(RISKS[group])) ** (1 / SHAPE)
    life, end = np.ceil(4 * np.array([life, rng.exponential(censoring_mean, n)])) / 4
    return group, sr.make_target(np.minimum(life, end), life <= end)


def discrimination(group, y):
    return {
        "AUC": metrics.cumulative_dynamic_auc(y, group, [TIME])[0],
        "Uno": metrics.concordance_index(y, group, ipcw=True, horizon=TIME),
        "Harrell": metrics.concordance_index(y, group, horizon=TIME),
    }


values, covered = [], []
for _ in range(N_SAMPLES):
    group, y = draw(500, censoring_mean=1)
    values.append(discrimination(group, y))
    table = metrics.calibration_table(y, SURVIVAL[group], TIME).dropna()
    covered.extend(table["predicted"].between(table["lower"], table["upper"]))

bias = pd.DataFrame(values) - pd.Series(discrimination(*draw(500_000, censoring_mean=1e9)))
print(pd.DataFrame({"bias": bias.mean(), "se": bias.sem()}).round(4))
share = len(covered) / (N_SAMPLES * len(RISKS))
print(f"Calibration: {share:.1%} of the groups have limits, and {np.mean(covered):.1%} cover")
