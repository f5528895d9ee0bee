"""Held-out likelihood of searched and quantile cuts, against the true ones, in 100 samples."""

import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import GridSearchCV

from sksurvrate import CutpointSearchCV, PiecewiseExpPH
from sksurvrate.datasets import make_survival

N_SAMPLES, TRUTH = 100, {"cutpoints": [1, 4], "hazards": [0.4, 0.08, 0.25]}
MODELS = {
    "searched": CutpointSearchCV(PiecewiseExpPH()),
    "searched, rule='one_se'": CutpointSearchCV(PiecewiseExpPH(), rule="one_se"),
    "the default grid": PiecewiseExpPH(),
    "quantiles, number by GridSearchCV": GridSearchCV(PiecewiseExpPH(), {"cutpoints": range(13)}),
}


def one_sample(n, seed):
    train = make_survival(n, 2, random_state=seed, **TRUTH)
    test = make_survival(50_000, 2, random_state=N_SAMPLES + seed, **TRUTH)
    best = PiecewiseExpPH(TRUTH["cutpoints"]).fit(*train).score(*test)
    rows = []
    for name, model in MODELS.items():
        loss = 1000 * (best - model.fit(*train).score(*test))
        cuts = getattr(model, "best_estimator_", model).cutpoints_
        rows.append({"n": n, "cuts": name, "loss per 1,000 rows": loss, "number": len(cuts)})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    jobs = (delayed(one_sample)(n, seed) for n in (500, 5000) for seed in range(N_SAMPLES))
    results = pd.concat(Parallel(-1)(jobs)).groupby(["n", "cuts"], sort=False)
    print(results.agg(["mean", "sem"]).round(2).to_string())
