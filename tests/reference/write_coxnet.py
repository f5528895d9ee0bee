"""Write coxnet.json. From the project's root, with scikit-survival installed."""

import json
from pathlib import Path

from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.util import Surv

from sksurvrate.datasets import load_rossi

X, y = load_rossi(return_X_y=True)
X, target = (X - X.mean()) / X.std(), Surv.from_arrays(y["event"], y["duration"])
paths = {}
for l1_ratio in (1.0, 0.5):
    options = {"l1_ratio": l1_ratio, "n_alphas": 8, "alpha_min_ratio": 0.01, "tol": 1e-16}
    net = CoxnetSurvivalAnalysis(**options).fit(X, target)
    # Its penalty comes off the mean log-likelihood, and ours off the sum.
    paths[l1_ratio] = {"alpha": (net.alphas_ * len(X)).tolist(), "coef": net.coef_.T.tolist()}
Path("tests/reference/coxnet.json").write_text(json.dumps(paths) + "\n")
