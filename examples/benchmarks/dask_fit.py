"""Fit 20,000,000 rows from Parquet on a local cluster (the dask extra; writes about 2 GB)."""

import resource
import tempfile
import time

import dask.dataframe as dd
import numpy as np
from dask.distributed import Client, LocalCluster
from timing import heading, report

from sksurvrate import PiecewiseExpPH, tabulate_rates
from sksurvrate.datasets import make_survival

N_FILES, ROWS_EACH, COEF = 40, 500_000, np.linspace(-0.3, 0.3, 10)


def write(number, folder):
    X, y = make_survival(ROWS_EACH, len(COEF), coef=COEF, random_state=number)
    region = np.random.default_rng(number).choice(["east", "north", "south", "west"], ROWS_EACH)
    data = X.assign(region=region, duration=y["duration"], event=y["event"])
    data.to_parquet(f"{folder}/{number}.parquet")


if __name__ == "__main__":
    heading("20,000,000 rows, 10 numeric covariates and a factor, two workers")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        client.gather(client.map(write, range(N_FILES), folder=folder))
        data = dd.read_parquet(folder)
        X, y = data.drop(columns=["duration", "event"]), data[["duration", "event"]]
        start = time.perf_counter()
        summary = PiecewiseExpPH([1, 2, 4, 7]).fit(X, y).summary()
        middle = time.perf_counter()
        tabulate_rates(X[["region"]], y, [1, 2, 4, 7])
        end = time.perf_counter()
    error = np.abs(summary["coef"].iloc[: len(COEF)] - COEF).max()
    report("PiecewiseExpPH.fit", middle - start, f"largest error of a coefficient {error:.5f}")
    report("tabulate_rates", end - middle)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux reports kB
    print(f"  peak memory of the client, which is also the scheduler: {gigabytes:.2f} GB")
