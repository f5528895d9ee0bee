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
values = {
    "concordance": metrics.concordance_index_censored(y["event"], y["duration"], data["age"])[0],
    "brier": metrics.brier_score(y, y, survival, times)[1].tolist(),
    "brier_held_out": metrics.brier_score(y, y[::2], survival[::2], times)[1].tolist(),
    "integrated": metrics.integrated_brier_score(y, y, survival, times),
}
Path("tests/reference/sksurv.json").write_text(json.dumps(values, indent=2) + "\n")
