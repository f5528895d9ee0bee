import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvrate as sr
from sksurvrate.datasets import load_ghana_kenya, make_nested_frailty
from tests.support import CUTS, WEIGHTS, fractional_counts, nobody, overdispersed, piped, rossi

FEW = {"n_resamples": 8, "random_state": 0}
TREATED = pd.DataFrame({"fin": [1]})


@pytest.mark.parametrize(
    "model",
    [
        sr.PiecewiseExpPH(3, cluster="site", design_strata="region"),
        sr.PiecewiseExpPH(3, cluster="site", strata="region", time_effects={"age": "log"}),
        sr.CoxPH("breslow", cluster="site"),
        sr.DiscreteTimeHazard(cutpoints=[*CUTS, 52]),
    ],
)
@fractional_counts
def test_weights_and_copies_give_the_same_replicates(model):
    X, y = rossi("site", "region")
    weighted, copied = (
        m.bootstrap(X, y, sample_weight=WEIGHTS, **FEW) for m in (model, piped(model))
    )
    assert_allclose(weighted.replicates, copied.replicates, rtol=1e-6)
    assert not hasattr(model, "coef_")


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_seed_gives_the_same_numbers_on_any_backend(backend):
    model = sr.PiecewiseExpPH(CUTS)
    with joblib.parallel_config(backend=backend):
        parallel = model.bootstrap(*rossi(), n_jobs=2, **FEW)
    assert_allclose(parallel.replicates, model.bootstrap(*rossi(), **FEW).replicates, rtol=1e-12)


def test_limits_follow_their_definitions():
    result = sr.PiecewiseExpPH(CUTS).bootstrap(*rossi(), n_resamples=41, random_state=0)
    ordered, estimate = np.sort(result.replicates["fin"]), result.estimate["fin"]
    assert_allclose(result.confidence_interval(0.9).loc["fin"], ordered[[2, -3]])
    assert_allclose(
        result.confidence_interval(0.9, "basic").loc["fin"], 2 * estimate - ordered[[-3, 2]]
    )
    margin = 1.644853627 * ordered.std(ddof=1)
    assert_allclose(
        result.confidence_interval(0.9, "normal").loc["fin"], [estimate - margin, estimate + margin]
    )


def test_two_clusters_a_stratum_do_not_halve_the_variance():
    X, y = rossi()
    X = X.assign(site=X.index % 108, region=X.index % 54)
    model = sr.PiecewiseExpPH([], cluster="site", design_strata="region").fit(X, y)
    result = model.bootstrap(X, y, n_resamples=400, random_state=0)
    assert_allclose(result.standard_error, model.summary()["se"], rtol=0.15)  # not 0.71 of it


@overdispersed
def test_a_table_gets_poisson_draws():
    X, y = load_ghana_kenya(return_X_y=True)
    model = sr.MultiplicativeHazard("age", "months").fit(X, y)
    result = model.bootstrap(X, y, n_resamples=200, random_state=0)
    assert_allclose(result.standard_error, model.summary()["se"], rtol=0.15)


@pytest.mark.parametrize("form", ["frame", "array", "renamed", "episodes"])
def test_frailty_resamples_whole_clusters_and_gives_each_copy_its_own_id(form):
    X, y = make_nested_frailty(
        12, 5, 4, hazards=[1, 1, 1], follow_up=1e3, censoring_rate=0, random_state=0
    )
    model = sr.NestedFrailty("cluster", "subcluster", cutpoints=[])
    if form == "array":
        X, model = X.to_numpy(), model.set_params(cluster=2, subcluster=3)
    elif form == "renamed":
        scale = ColumnTransformer([("scale", StandardScaler(), ["x0"])], remainder="passthrough")
        model = make_pipeline(scale, model.set_params(cluster=2, subcluster=3))
    elif form == "episodes":
        X, model = sr.IntervalSplitter([0.5]).split(X, y), model.set_params(cutpoints=None)

    def shape(fitted):
        families = (fitted[-1] if form == "renamed" else fitted)._fit.details.families
        return [len(families), *np.unique(families.sizes), *np.unique(families.events)]

    assert (sr.bootstrap(model, X, y, statistic=shape, **FEW).replicates == [12, 5, 4]).all(
        axis=None
    )
    assert len(sr.bootstrap(model, X, y, **FEW).standard_error) == 4


def test_groups_keep_their_rows_together():
    X, y = rossi()
    once, rows = sr.PiecewiseExpPH(CUTS).bootstrap(X, y, **FEW), np.repeat(np.arange(432), 3)
    thrice = sr.PiecewiseExpPH(CUTS).bootstrap(X.iloc[rows], y[rows], groups=rows, **FEW)
    assert_allclose(thrice.replicates, once.replicates, rtol=1e-7)


def test_cuts_stay_put_unless_the_model_is_a_search():
    for model in (
        sr.PiecewiseExpPH(2),
        sr.CompetingRisks(cutpoints=2),
        piped(sr.PiecewiseExpPH(2)),
    ):
        result = model.bootstrap(
            *rossi(), statistic=lambda m: getattr(m, "steps", [(0, m)])[-1][1].cutpoints_, **FEW
        )
        assert (result.replicates == result.estimate).all(axis=None)
    search = GridSearchCV(sr.PiecewiseExpPH(), {"cutpoints": [1]}, cv=GroupKFold(2))
    result = sr.bootstrap(
        search,
        *rossi(),
        groups=np.arange(432) // 2,
        statistic=lambda s: s.best_estimator_.cutpoints_,
        **FEW,
    )
    assert result.standard_error.item() > 0


def test_a_statistic_may_be_any_array():
    X, y = rossi()
    result = sr.bootstrap(
        sr.CoxPH(), X, y, statistic=lambda m: m.predict_survival(X[:3], [9, 30]), **FEW
    )
    assert result.standard_error.unstack().shape == (3, 2)
    rates = sr.PiecewiseExpPH([26]).bootstrap(nobody(432), y, **FEW)
    assert rates.estimate.index.tolist() == ["hazard (0, 26]", "hazard (26, inf]"]


def test_failures_are_counted_and_explained():
    X, y = rossi()
    X = X.assign(rare=pd.Series("no", X.index).mask(X.index == 0, "yes"))
    for model in (sr.PiecewiseExpPH(CUTS), piped(sr.PiecewiseExpPH(CUTS))):
        with pytest.warns(UserWarning, match=r"of 8 replicates failed.*rare\[yes\]"):
            result = model.bootstrap(X, y, **FEW)
        assert 0 < result.n_failed == 8 - len(result.replicates)


@pytest.mark.filterwarnings("ignore:.*replicates failed", "ignore:.*The robust error of")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sr.PiecewiseExpPH(CUTS, cluster="site"), {}),
        (piped(sr.CoxPH(cluster="site")), {}),
        (sr.KaplanMeier("site"), {"statistic": lambda m: m.predict_survival(TREATED, [26])}),
        (sr.PiecewiseExpPH(CUTS), {"groups": rossi()[0]["fin"]}),
    ],
)
def test_one_cluster_in_each_arm_gives_no_error(model, options):
    X, y = rossi()
    X = X[["fin"]] if "groups" in options else X[["fin"]].assign(site=X["fin"])
    with pytest.warns(UserWarning, match="bootstrap error of .* is NaN"):
        result = model.bootstrap(X, y, **options, **FEW)
    assert result.estimate.notna().all()
    assert result.standard_error.isna().all()
    for method in ("percentile", "basic", "normal"):
        assert result.confidence_interval(method=method).isna().all(axis=None)


@pytest.mark.filterwarnings("ignore:.*replicates failed", "ignore:.*The robust error of")
@pytest.mark.parametrize("wrap", [clone, sr.CompetingRisks])
def test_an_arm_of_one_cluster_has_no_error_as_under_the_sandwich(wrap):
    X, y = rossi("region")
    X = X.assign(arm=np.where(X["region"] == 0, "treated", "control"))
    model = wrap(sr.PiecewiseExpPH(CUTS, cluster="region")).fit(X, y)
    with pytest.warns(UserWarning, match=r"bootstrap error of .*arm\[treated\]"):
        unknown = model.bootstrap(X, y, **FEW).standard_error.isna().tolist()
    assert unknown == model.summary()["se"].isna().tolist() == [False, False, False, True]


def test_forgotten_weights_are_pointed_out():
    with pytest.warns(UserWarning, match="pass sample_weight"):
        sr.PiecewiseExpPH(CUTS).fit(*rossi(), 4 * WEIGHTS).bootstrap(*rossi(), **FEW)


def test_progress_with_and_without_tqdm(capsys, monkeypatch):
    sr.PiecewiseExpPH([]).bootstrap(*rossi(), verbose=True, **FEW)
    assert "8/8" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    sr.PiecewiseExpPH([]).bootstrap(*rossi(), verbose=True, **FEW)
    assert "Done" in capsys.readouterr().err


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize("columns", [[], ["fin"]])
@pytest.mark.parametrize("kind", [sr.PiecewiseExpPH, sr.DiscreteTimeHazard])
def test_a_replicate_without_the_earliest_entry_keeps_its_terms(route, columns, kind):
    X, y = rossi()
    late = sr.make_target(y["duration"], y["event"], entry=0.1 + X.index / 1000)
    model = route(kind(cutpoints=[26, 52], time_effects=columns))
    assert model.bootstrap(X[columns], late, **FEW).n_failed == 0


def test_cox_without_covariates_asks_for_a_statistic():
    with pytest.raises(TypeError, match="Give a statistic"):
        sr.CoxPH().bootstrap(nobody(432), rossi()[1], **FEW)


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize(
    "model", [sr.PiecewiseExpPH([]), sr.CoxPH("breslow"), sr.CompetingRisks(cutpoints=[])], ids=repr
)
def test_frequency_weights_are_drawn_as_counts(model, route):
    X, y = (
        pd.DataFrame({"x": [0] * 4 + [1] * 4}),
        sr.make_target([1, 2, 3, 3] * 2, [1, 1, 1, 0] * 2),
    )
    weight = np.array([30, 20, 10, 90, 50, 30, 20, 60])
    found = sr.bootstrap(route(model), X, y, sample_weight=weight, n_resamples=80, random_state=0)
    expected = clone(model).fit(X, y, weight).summary()["se"]
    assert_allclose(found.standard_error, expected, rtol=0.25)


def test_a_weighted_cell_is_that_many_cells():
    X, deaths = sr.datasets.load_ghana_kenya(return_X_y=True)
    model, weight = sr.MultiplicativeHazard("age", "months", cov_type="model"), np.full(8, 9)
    found = sr.bootstrap(model, X, deaths, sample_weight=weight, n_resamples=80, random_state=0)
    assert_allclose(found.standard_error, model.fit(X, deaths, weight).summary()["se"], rtol=0.25)
