"""Fit a register from Parquet on a local cluster, with clustered errors (the dask extra).

Takes the number of rows, by default 20,000,000.
"""

import resource
import sys
import tempfile
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster
from timing import heading, report

from sksurvrate import PiecewiseExpPH

ROWS_EACH, FAMILY_SIZE, INCOME_EFFECT = 500_000, 4, -0.2
LEVELS = {"sex": 2, "education": 5, "county": 21, "occupation": 100, "municipality": 300}
CUTS = np.arange(1, 20) / 2


def write(number, folder, n_rows):
    """Write one file. A family's members are scattered over all the files."""
    rng, n = np.random.default_rng(number), min(ROWS_EACH, n_rows - number * ROWS_EACH)
    data = pd.DataFrame({"income": rng.normal(size=n)})
    log_risk = INCOME_EFFECT * data["income"]
    for name, count in LEVELS.items():
        level = rng.integers(count, size=n)
        data[name] = np.array([f"{name[0]}{k:03}" for k in range(count)])[level]
        log_risk += 0.2 * np.sin(level)
    data["family"] = rng.integers(n_rows // FAMILY_SIZE, size=n)
    death, end = rng.exponential(20 / np.exp(log_risk)), rng.uniform(5, 10, n)
    data = data.assign(duration=np.minimum(death, end), event=death < end)
    data.to_parquet(f"{folder}/{number}.parquet")


if __name__ == "__main__":
    n_rows = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000_000
    heading(f"{n_rows:,} people in families, five factors, 20 intervals, two workers")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        files = range(-(-n_rows // ROWS_EACH))
        client.gather(client.map(write, files, folder=folder, n_rows=n_rows))
        data = dd.read_parquet(folder)
        X, y = data.drop(columns=["duration", "event"]), data[["duration", "event"]]
        start = time.perf_counter()
        model = PiecewiseExpPH(CUTS, cluster="family").fit(X, y)
        seconds = time.perf_counter() - start
    coef, se = model.summary().loc["income", ["coef", "se"]]
    report("PiecewiseExpPH.fit", seconds, f"{model.df_design_ + 1:,} clusters")
    print(f"  income: {coef:.5f} with error {se:.5f}; the truth is {INCOME_EFFECT}")
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux reports kB
    print(f"  peak memory of the client, which is also the scheduler: {gigabytes:.2f} GB")
