"""Write sksurv.json, scikit-survival's metrics. Run it from the root, with the bench extra."""

import json
from pathlib import Path

import numpy as np
from sksurv import metrics

from sksurvrate import make_target
from sksurvrate.datasets import load_mgus2

data = load_mgus2().frame
# Censoring is moved off the events' times, where scikit-survival's weights differ from R's.
y = make_target(data["futime"] + 0.25 * (data["death"] == 0), data["death"])
times = np.array([12, 60.5, 120, 240])
survival = np.exp(-np.outer(np.exp(0.06 * (data["age"] - 70)), times / 130))
shifting = data[["age"]].to_numpy() + np.outer(data["sex"] == "M", [20, 10, 0, -10])
values = {
    "concordance": metrics.concordance_index_censored(y["event"], y["duration"], data["age"])[0],
    "brier": metrics.brier_score(y, y, survival, times)[1].tolist(),
    "brier_held_out": metrics.brier_score(y, y[::2], survival[::2], times)[1].tolist(),
    "integrated": metrics.integrated_brier_score(y, y, survival, times),
    "auc": metrics.cumulative_dynamic_auc(y, y, data["age"], times)[0].tolist(),
    "auc_held_out": metrics.cumulative_dynamic_auc(y, y[::2], shifting[::2], times)[0].tolist(),
    "uno": metrics.concordance_index_ipcw(y, y, data["age"])[0],
    "uno_held_out": metrics.concordance_index_ipcw(y, y[::2], data["age"][::2], tau=200.5)[0],
}
Path("tests/reference/sksurv.json").write_text(json.dumps(values, indent=2) + "\n")
