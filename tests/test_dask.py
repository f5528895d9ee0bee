import pickle

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

import sksurvrate as sr
from sksurvrate._dask import partitions
from sksurvrate.datasets import make_survival
from tests.support import assert_same_fit, fractional_counts

# Dask leaves its sockets and loops for the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning:distributed"
)

X, Y = make_survival(900, 2, random_state=0)
DATA = X.assign(
    wing=np.repeat(["west", "east", "north"], 300),  # so each partition lacks a level
    grade=X.index % 3,
    duration=Y["duration"] + 1,
    entry=1 + Y["duration"] * (X.index % 2) / 2,
    event=Y["event"],
    weight=X.index % 4 / 2,
)
COVARIATES, TARGET = ["x0", "x1", "wing", "grade"], ["duration", "event", "entry"]


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


def partitioned(data=DATA):
    """Four partitions, of which the first is empty."""
    frame = dd.from_pandas(
        pd.concat([data.assign(x0=99.0), data], ignore_index=True)[600:], npartitions=4
    )
    return frame[frame["x0"] != 99]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "cutpoints": 3,
            "strategy": "log",
            "categorical_features": ["grade"],
            "interactions": [("wing", "x0")],
        },
        {"cutpoints": [0.5, 2, 5, 99], "strata": "wing", "time_effects": ["x1"], "smoothing": 1},
    ],
)
@fractional_counts
def test_a_fit_equals_the_one_in_memory(client, options):
    lazy, local = (
        sr.PiecewiseExpPH(**options).fit(d[COVARIATES], d[TARGET], d["weight"])
        for d in (partitioned(), DATA)
    )
    assert_same_fit(lazy, local)
    assert_allclose(lazy.cutpoints_, local.cutpoints_, rtol=1e-15)
    assert_allclose(lazy.survival_table(DATA[::200]), local.survival_table(DATA[::200]), rtol=1e-6)


@fractional_counts
def test_a_table_equals_the_one_in_memory(client):
    lazy, local = (
        sr.tabulate_rates(d[["grade", "wing"]], d[TARGET], [2, 5], sample_weight=d["weight"])
        for d in (partitioned(), DATA)
    )
    pd.testing.assert_frame_equal(lazy, local, check_dtype=False)


def test_only_sums_come_back(client, monkeypatch):
    sizes, compute = [], partitions._compute

    def measured(tasks):
        results = compute(tasks)
        sizes.extend(len(pickle.dumps(result)) for result in results)
        return results

    monkeypatch.setattr(partitions, "_compute", measured)
    data = dd.from_pandas(pd.concat([DATA] * 50, ignore_index=True), npartitions=2)
    sr.PiecewiseExpPH([2]).fit(data[COVARIATES], data[TARGET])
    assert 0 < max(sizes) < 45_000 / 2  # under a byte for each of a partition's rows


def test_bootstraps_and_searches_give_the_same_numbers_on_its_backend(client):
    def run():
        model = sr.PiecewiseExpPH()
        return [
            *model.bootstrap(X, Y, n_resamples=6, n_jobs=2, random_state=0).standard_error,
            *sr.CutpointSearchCV(model, max_cutpoints=2, n_jobs=2)
            .fit(X, Y)
            .cv_results_["mean_test_score"],
            GridSearchCV(model, {"cutpoints": [1, 2]}, n_jobs=2).fit(X, Y).best_score_,
        ]

    with joblib.parallel_config(backend="dask"):
        on_dask = run()
    with joblib.parallel_config(backend="sequential"):
        assert_allclose(on_dask, run(), rtol=1e-12)


def test_the_local_scheduler_works_too():
    data = partitioned()
    with dask.config.set(scheduler="synchronous"):
        lazy = sr.PiecewiseExpPH([2]).fit(data[["x0"]], data[TARGET])
        assert_same_fit(lazy, sr.PiecewiseExpPH([2]).fit(DATA[["x0"]], DATA[TARGET]))
        causes = partitioned(DATA.assign(event=1 + (DATA.index >= 300)))
        with pytest.raises(ValueError, match="several causes"):
            sr.PiecewiseExpPH().fit(causes[["x0"]], causes[TARGET])


def test_what_it_cannot_do_there_is_refused_by_name():
    data = partitioned()
    X, y = data[COVARIATES], data[TARGET]
    with pytest.raises(ValueError, match="cluster, design_strata and cov_type='robust' are not"):
        sr.PiecewiseExpPH(cluster="grade").fit(X, y)
    with pytest.raises(TypeError, match="y is DataFrame"):
        sr.PiecewiseExpPH().fit(X, DATA[TARGET])
    with pytest.raises(ValueError, match="4 partitions but y has 2"):
        sr.tabulate_rates(X, y.repartition(npartitions=2))
    for task in (sr.CoxPH().fit, sr.IntervalSplitter().fit, sr.PiecewiseExpPH().bootstrap):
        with pytest.raises(TypeError, match=r"Only tabulate_rates and PiecewiseExpPH\.fit"):
            task(X, y)


def test_doubts_about_the_input_reach_the_client(client):
    data = partitioned()
    with pytest.warns(UserWarning, match="sample_weight has fractions"):
        sr.PiecewiseExpPH([2]).fit(data[["x0"]], data[TARGET], data["weight"])
    with pytest.warns(UserWarning, match="same as the duration"):
        sr.PiecewiseExpPH([]).fit(data[["duration"]], data[TARGET])


@pytest.mark.parametrize("step", ["merge", "set_index", "sort", "filter"])
def test_rows_stay_paired_whatever_dask_did_to_them(tmp_path, step):
    data = DATA.assign(key=np.arange(900) * 7 % 20, weight=1 + DATA.index % 3)
    dd.from_pandas(data.assign(**dict.fromkeys("abcdefghij", 0.0)), npartitions=4).to_parquet(
        tmp_path
    )
    lazy, keys = dd.read_parquet(tmp_path), pd.DataFrame({"key": range(20), "other": 0})
    lazy = {
        "merge": lambda: lazy.merge(dd.from_pandas(keys, npartitions=4), on="key"),
        "set_index": lambda: lazy.set_index("key"),
        "sort": lambda: lazy.sort_values("key"),
        "filter": lambda: lazy[lazy["key"] >= 0],
    }[step]()
    assert_same_fit(
        *(sr.PiecewiseExpPH([2]).fit(d[["x0"]], d[TARGET], d["weight"]) for d in (lazy, data))
    )


def test_unknown_categories_are_a_factor():
    data = dd.from_pandas(DATA.assign(site=DATA.index // 300), npartitions=3).astype(
        {"site": "category"}
    )
    model = sr.PiecewiseExpPH([2]).fit(data[["site"]], data[TARGET])
    assert model.coef_names_.tolist() == ["site[1]", "site[2]"]
    assert sr.tabulate_rates(data[["site"]], data[TARGET], [])["site"].dtype == "category"


def test_map_partitions_predicts():
    model = sr.PiecewiseExpPH([2]).fit(DATA[COVARIATES], DATA[TARGET])
    assert_allclose(partitioned().map_partitions(model.predict).compute(), model.predict(DATA))
    with pytest.raises(ValueError, match="unseen level"):
        partitioned().assign(wing="south").map_partitions(model.predict).compute(scheduler="sync")
