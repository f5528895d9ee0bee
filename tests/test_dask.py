import os
import pickle
import signal

import cloudpickle
import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import sksurvrate as sr
from sksurvrate._dask import clusters, keys, shards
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
    month=np.ceil(Y["duration"] / 2) + 1,
    cause=Y["event"] * np.where(X.index < 300, 1, 1 + X.index % 5 // 3),  # nor every cause
    family=[f"f{k * 7 % 130}" for k in X.index],  # scattered over the partitions
    street=X.index * 11 % 7,
)
COVARIATES, TARGET = ["x0", "x1", "wing", "grade"], ["duration", "event", "entry"]


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    monitors = "distributed.worker.profile.enabled", "distributed.admin.system-monitor.gil.enabled"
    with (
        dask.config.set(dict.fromkeys(monitors, False)),
        LocalCluster(host="127.0.0.1", **options) as cluster,
    ):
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


@pytest.fixture
def in_process(monkeypatch):
    """Pickle functions and keep coded rows, as a cluster does, without the cost of its messages."""
    held = shards._Held
    monkeypatch.setattr(shards, "_Held", lambda f: held(cloudpickle.loads(cloudpickle.dumps(f))))
    monkeypatch.setattr(shards, "has_cluster", lambda: True)
    with dask.config.set(scheduler="synchronous"):
        yield


def target(data, duration="duration", event="event"):
    return data[[duration, event, "entry"]].rename(columns={duration: "duration", event: "event"})


def fit_both(model, columns, data=DATA, lazy=None, **fields):
    """Fit to partitions and in memory, with weights."""
    frames = partitioned(data) if lazy is None else lazy, data
    return [clone(model).fit(d[columns], target(d, **fields), d["weight"]) for d in frames]


def assert_same_errors(lazy, local):
    assert_same_fit(lazy, local)
    assert lazy.df_design_ == local.df_design_
    tables = (model.survival_table(DATA[::300], [2, 4]) for model in (lazy, local))
    assert_allclose(*tables, rtol=1e-5)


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
def test_a_fit_equals_the_one_in_memory(request, options):
    request.getfixturevalue("client" if options else "in_process")  # default cuts take many passes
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
    sizes, compute = [], shards.compute

    def measured(tasks):
        results = compute(tasks)
        sizes.extend(len(pickle.dumps(result)) for result in results)
        return results

    monkeypatch.setattr(shards, "compute", measured)
    data = dd.from_pandas(pd.concat([DATA] * 50, ignore_index=True), npartitions=2)
    sr.PiecewiseExpPH([2], cluster="grade").fit(data[["x0", "x1", "grade"]], data[TARGET])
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
    model = sr.PiecewiseExpPH([2]).fit(DATA[COVARIATES], DATA[TARGET])
    with pytest.raises(ValueError, match="subject= and start= are not available"):
        model.predict_survival(X, subject=data["family"], start=data["entry"])
    with pytest.raises(TypeError, match="given for each row must be a Dask Series"):
        model.predict_survival(X, given=DATA["entry"])
    with pytest.raises(ValueError, match="lacks the column 'x1'"):
        model.predict_survival(X.drop(columns="x1"))
    with pytest.raises(TypeError, match="y is DataFrame"):
        sr.PiecewiseExpPH().fit(X, DATA[TARGET])
    with pytest.raises(ValueError, match="4 partitions but y has 2"):
        sr.tabulate_rates(X, y.repartition(npartitions=2))
    cox = sr.CoxPH().fit(DATA[COVARIATES], DATA[TARGET])
    others = sr.CoxPH(), sr.NestedFrailty(cluster="grade"), sr.IntervalSplitter()
    for task in (*(other.fit for other in others), cox.score, model.bootstrap):
        with pytest.raises(TypeError, match="is a Dask collection"):
            task(X, y)


def test_doubts_about_the_input_reach_the_client(client):
    data = partitioned()
    with pytest.warns(UserWarning, match="sample_weight has fractions"):
        sr.PiecewiseExpPH([2]).fit(data[["x0"]], data[TARGET], data["weight"])
    with pytest.warns(UserWarning, match="same as the duration"):
        sr.PiecewiseExpPH([]).fit(data[["duration"]], data[TARGET])


@pytest.mark.parametrize("step", ["merge", "set_index", "sort", "filter"])
def test_rows_stay_paired_whatever_dask_did_to_them(client, tmp_path, step):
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
    model = sr.CompetingRisks(sr.PiecewiseExpPH([2], cluster="family"))
    assert_same_fit(*fit_both(model, ["x0", "family"], data, lazy, event="cause"))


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


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        (sr.DiscreteTimeHazard(), {"duration": "month"}),
        (sr.DiscreteTimeHazard(cutpoints=3, link="cloglog", time_effects=["x0"]), {}),
        (sr.ParametricSurvival(), {}),
        (sr.ParametricSurvival("gompertz", alpha=1), {}),
        (sr.ParametricSurvival("generalized_gamma"), {}),
        (sr.MultiplicativeHazard(cutpoints=[2, 5]), {}),
    ],
)
def test_each_likelihood_with_clustered_errors(in_process, model, fields):
    model = clone(model).set_params(cluster="family")
    lazy, local = fit_both(model, ["x0", "wing", "family"], **fields)
    assert_same_errors(lazy, local)
    assert_allclose(lazy.parameter_table(), local.parameter_table(), rtol=1e-5)
    scores = (local.score(d, target(d, **fields), d["weight"]) for d in (partitioned(), DATA))
    assert_allclose(*scores, rtol=1e-12)


@fractional_counts
def test_a_cure_model_where_a_partition_has_no_events(in_process):
    cured = (DATA.index % 7 < 2) | (DATA.index >= 600)
    data = DATA.assign(event=DATA["event"] & ~cured, duration=DATA["duration"].mask(cured, 60))
    assert_same_errors(*fit_both(sr.ParametricSurvival(cure=["x1"]), ["x0", "x1"], data))


def test_continuous_times_are_no_default_periods(in_process):
    data = partitioned()
    with pytest.raises(ValueError, match="too many distinct times"):
        sr.DiscreteTimeHazard().fit(data[["x0"]], data[TARGET])


def test_a_table_of_counts_and_its_goodness_of_fit(in_process):
    data, columns = partitioned(), ["wing", "grade"]
    table = sr.tabulate_rates(DATA[columns], DATA[TARGET], [2, 5])
    table["interval"] = [str(interval) for interval in table["interval"]]
    cells, names = dd.from_pandas(table, npartitions=3), [*columns, "interval", "exposure"]
    counts = sr.MultiplicativeHazard(time="interval", exposure="exposure")
    local = clone(counts).fit(table[names], table["events"])
    follow_up = sr.MultiplicativeHazard(cutpoints=[2, 5]).fit(data[columns], data[TARGET])
    for lazy in (counts.fit(cells[names], cells["events"]), follow_up):
        assert_same_fit(lazy, local)
        assert_allclose([lazy.deviance_, lazy.df_resid_], [local.deviance_, local.df_resid_])
    assert_allclose(*(local.score(t[names], t["events"]) for t in (cells, table)))


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "robust"},
        {"design_strata": "wing"},
        {"cluster": ["family", "street"], "strata": ["wing", "grade"]},
        {"cluster": "street", "design_strata": ["wing", "grade"]},
        {"cluster": "family", "design_strata": "area", "lonely_cluster": "centre"},
        {"cluster": "family", "design_strata": "area", "lonely_cluster": "certainty"},
    ],
)
def test_survey_errors_by_either_way_of_adding_clusters(in_process, monkeypatch, options, shuffled):
    if shuffled:
        monkeypatch.setattr(clusters, "_MAX_TABLE_VALUES", 0)
    # Area 9 has one cluster, and the clusters of area 8 have no weight.
    area = np.select([DATA["family"] == "f7", DATA.index % 20 == 0], [9, 8], DATA["grade"])
    named = [v for k, v in options.items() if k not in ("cov_type", "lonely_cluster")]
    model = sr.PiecewiseExpPH([3], **options)
    assert_same_errors(*fit_both(model, ["x0", *np.hstack([[], *named])], DATA.assign(area=area)))


def test_clusters_are_shuffled_on_a_cluster_whatever_their_type(client, monkeypatch):
    monkeypatch.setattr(clusters, "_MAX_TABLE_VALUES", 0)
    lazy = partitioned().astype({"family": "category", "wing": "category"})
    model = sr.PiecewiseExpPH([3], cluster="family")
    fitted, local = fit_both(model, ["x0", "wing", "family"], lazy=lazy)
    assert_same_errors(fitted, local)
    assert_allclose(local.predict_survival(lazy).compute(), local.predict_survival(DATA))
    assert_allclose(*(local.score(d, d[TARGET]) for d in (lazy, DATA)))


@pytest.mark.parametrize("most", [0, 10**6])
@pytest.mark.parametrize("model", [sr.PiecewiseExpPH([3]), sr.ParametricSurvival("exponential")])
def test_the_sparse_scores_of_a_wide_factor(in_process, monkeypatch, model, most):
    monkeypatch.setattr(clusters, "_MAX_TABLE_VALUES", most)
    data = DATA.assign(town=[f"t{k % 41}" for k in DATA.index])
    model = clone(model).set_params(cluster="family", design_strata="wing")
    assert_same_fit(*fit_both(model, ["x0", "town", "family", "wing"], data))


def test_an_id_has_one_hash_however_it_is_stored():
    ids = pd.DataFrame({"id": [3, 2**53, 3]})
    for kind in (float, object, "category", "Int64"):
        assert (keys.hashed(["id"], ids.astype(kind)) == keys.hashed(["id"], ids)).all()
    assert len(set(keys.hashed(["id"], ids))) == 2


def test_a_stratum_with_one_cluster_is_named(in_process):
    data = DATA.assign(area=np.where(DATA["family"] == "f7", "isle", "main"))
    model = sr.PiecewiseExpPH([3], cluster="family", design_strata="area")
    for fitted in fit_both(model, ["x0", "family", "area"], data):
        with pytest.raises(ValueError, match="stratum 'isle' of 'area' has a single cluster"):
            fitted.summary()


@pytest.mark.parametrize("coded", [str, float])
def test_a_level_that_one_scattered_cluster_has_gets_no_error(in_process, coded):
    data = DATA.assign(arm=(DATA["street"] == 3).astype(coded).replace({"True": "a", "False": "b"}))
    model = sr.PiecewiseExpPH([3], cluster="street")
    with pytest.warns(UserWarning, match="robust error of 'arm") as caught:
        lazy, local = fit_both(model, ["x0", "arm", "street"], data)
    assert len(caught) == 2
    assert_same_fit(lazy, local)


@pytest.mark.parametrize(
    "model",
    [
        sr.CompetingRisks(sr.PiecewiseExpPH(cluster="family"), cutpoints=2),
        sr.CompetingRisks(sr.ParametricSurvival("exponential", cluster="family")),
        sr.CompetingRisks(
            sr.PiecewiseExpPH([3], cluster="family"), proportional=True, shared=["x0"]
        ),
    ],
)
def test_competing_risks(in_process, model):
    data = partitioned()
    lazy, local = fit_both(model, ["x0", "x1", "family"], lazy=data, event="cause")
    assert_same_fit(lazy, local)
    assert_allclose([lazy.bic_, *lazy.times_], [local.bic_, *local.times_])
    assert_allclose(lazy.parameter_table(), local.parameter_table(), rtol=1e-5)
    assert_allclose(*(local.score(d, target(d, event="cause")) for d in (data, DATA)))
    incidence = lazy.predict_cumulative_incidence(data, [2, 4]).compute()
    assert_allclose(incidence, local.predict_cumulative_incidence(DATA, [2, 4]), rtol=1e-5)


def test_a_cause_that_has_no_weight_keeps_its_place(in_process):
    data = DATA.assign(weight=1 * (DATA["cause"] != 2))
    with pytest.warns(UserWarning, match="Cause 2 has no events"):
        lazy, local = fit_both(sr.CompetingRisks(cutpoints=[3]), ["x0"], data, event="cause")
    assert lazy.causes_.tolist() == [1, 2]
    assert_allclose(*(model.predict_cumulative_incidence(DATA) for model in (lazy, local)))


class Doubled(sr.PiecewiseExpPH):
    def predict_hazard(self, X):
        return 2 * super().predict_hazard(X)


def test_predictions_are_lazy_arrays(in_process):
    data, model = partitioned(), sr.PiecewiseExpPH([2]).fit(DATA[COVARIATES], DATA[TARGET])
    discrete = sr.DiscreteTimeHazard(cutpoints=[2, 4, 20]).fit(DATA[COVARIATES], DATA[TARGET])
    for predict in (
        model.predict,
        model.predict_hazard,
        discrete.predict_hazard,
        model.predict_quantile,
        model.predict_density,
        Doubled([2]).fit(DATA[COVARIATES], DATA[TARGET]).predict_hazard,
        lambda d: model.predict_mean(d, 5),
        lambda d: model.predict_survival(d, [3, 9], given=d["entry"]),
        lambda d: model.predict_cumulative_hazard(d, d["duration"], per_row=True),
    ):
        assert_allclose(predict(data).compute(), predict(DATA), rtol=1e-12)


def test_a_score_refuses_causes_that_lie_in_different_partitions(in_process):
    model = sr.PiecewiseExpPH([2]).fit(DATA[["x0"]], DATA[TARGET])
    data = dd.from_pandas(DATA.assign(event=1 + DATA.index // 450), npartitions=2)
    with pytest.raises(ValueError, match="several causes"):
        model.score(data, data[TARGET])


def test_a_fit_survives_the_loss_of_a_worker(client, monkeypatch):
    monkeypatch.setattr(clusters, "_MAX_TABLE_VALUES", 0)
    gram, lost = shards._Risk.gram, []

    def kill_then_sum(risk, hazard):
        if not lost:  # a worker of this cluster that holds coded rows
            holder = next(iter(client.who_has(client.futures_of(risk.spells.parts)).values()))[0]
            lost.append(holder)
            os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)
        return gram(risk, hazard)

    monkeypatch.setattr(shards._Risk, "gram", kill_then_sum)
    assert_same_errors(*fit_both(sr.PiecewiseExpPH([3], cluster="family"), ["x0", "family"]))
    assert lost[0] not in client.nthreads()
