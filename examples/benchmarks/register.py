"""A register's factors beside glum (the bench extra); time effects and discrete time beside a fit.

The optional arguments are the register's numbers of rows.
"""

import io
import sys
from functools import partial

import glum
import numpy as np
import pandas as pd
from timing import heading, peak_bytes, report, seconds

import sksurvrate as sr
from sksurvrate.datasets import make_survival

LEVELS = {"sex": 2, "education": 5, "county": 21, "occupation": 100, "municipality": 300}
CUTS = np.linspace(0, 10, 21)[1:-1]


def make_register(n):
    """Simulate ten years of follow-up, and return X as `read_csv` gives it."""
    rng = np.random.default_rng(0)
    columns = {"age": rng.normal(size=n).round(3)}
    log_risk = 0.3 * columns["age"]
    for name, n_levels in LEVELS.items():
        level = rng.integers(n_levels, size=n)
        columns[name] = np.array([f"{name}_{k:03}" for k in range(n_levels)], dtype=object)[level]
        log_risk += rng.normal(0, 0.2, n_levels)[level]
    death, lost = rng.exponential(10 * np.exp(-log_risk)), rng.uniform(0, 20, n).clip(max=10)
    X = pd.read_csv(io.StringIO(pd.DataFrame(columns).to_csv(index=False)))
    return X, sr.make_target(np.minimum(death, lost), death < lost)


def fit(X, y, **options):
    return sr.PiecewiseExpPH(CUTS, **options).fit(X, y).summary()


def split_and_glum(X, y):
    """Fit the same model as a Poisson regression, on categories that are made before splitting."""
    factors = X.astype(dict.fromkeys(LEVELS, "category"))
    episodes = sr.IntervalSplitter(CUTS).fit_transform(factors, y)
    design = episodes[list(X)].assign(interval=episodes["_interval"].cat.codes.astype("category"))
    events = episodes["_event"].to_numpy(float)
    offset = np.log(episodes["_stop"] - episodes["_start"]).to_numpy()
    model = glum.GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
    model.fit(design, events, offset=offset)
    model.std_errors(design, events, offset=offset, robust=False, dispersion=1)
    return model.coef_[: -len(CUTS)]


def against_glum(n):
    heading(f"{n:,} people, factors of 2, 5, 21, 100 and 300 levels, 20 intervals")
    X, y = make_register(n)
    homes, found = X.assign(home=np.arange(n) // 3), []
    peer, ours, by_place, by_home = seconds(
        lambda: found.append(split_and_glum(X, y)),
        partial(fit, X, y),
        partial(fit, homes.assign(home=homes["home"] % 1000), y, cluster="home"),
        partial(fit, homes, y, cluster="home"),
        rounds=3,
    )
    np.testing.assert_allclose(fit(X, y)["coef"], found[0], atol=1e-3)
    memory = peak_bytes(partial(fit, X, y)) / n
    report("split, then glum", peer)
    report("PiecewiseExpPH", ours, f"{peer / ours:.0f} times as fast, {memory:.0f} bytes a row")
    report("with errors from 1,000 clusters", by_place, f"{by_place / ours:.1f} plain fits")
    report("with errors from households of 3", by_home, f"{by_home / ours:.1f} plain fits")


def over_time():
    heading("100,000 subjects, 20 covariates, 20 intervals")
    X, y = make_survival(100_000, 20, random_state=0)
    tasks = {
        "one effect by interval": partial(fit, X, y, time_effects=["x0"]),
        "discrete logit": lambda: sr.DiscreteTimeHazard(cutpoints=CUTS).fit(X, y).summary(),
    }
    plain, *others = seconds(partial(fit, X, y), *tasks.values())
    tasks["proportionality_test"] = partial(sr.proportionality_test, sr.PiecewiseExpPH(CUTS), X, y)
    others += [*seconds(tasks["proportionality_test"], rounds=1)]
    report("PiecewiseExpPH", plain)
    for name, taken in zip(tasks, others, strict=True):
        report(name, taken, f"{taken / plain:.1f} plain fits")


if __name__ == "__main__":
    over_time()
    for n in map(int, sys.argv[1:] or (300_000, 1_000_000)):
        against_glum(n)
