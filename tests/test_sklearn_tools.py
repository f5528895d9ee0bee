"""The estimators inside scikit-learn's other tools."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import RFE, SelectFromModel, SequentialFeatureSelector
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import partial_dependence
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import sksurvrate as sr
from tests.support import CUTS, piped, rossi

X, Y = rossi()
MODEL = sr.PiecewiseExpPH(CUTS)
COUNTS = 1 + np.arange(len(X)) % 3


def test_a_selector_is_a_step_and_not_a_search():
    selector = SequentialFeatureSelector(MODEL, n_features_to_select=2, cv=2)
    pipe = sr.make_survival_pipeline(selector, clone(MODEL)).fit(X, Y)
    kept = X.loc[:, selector.get_support()]
    assert_allclose(pipe.predict_survival(X), clone(MODEL).fit(kept, Y).predict_survival(kept))


def test_selection_by_coefficient_needs_one_for_each_column():
    assert RFE(MODEL, n_features_to_select=1).fit(X, Y).get_feature_names_out() == ["fin"]
    for selector in (RFE, SelectFromModel):
        with pytest.raises(ValueError, match="one coefficient for each column"):
            selector(clone(MODEL).set_params(strata=0)).fit(X, Y).get_support()


def test_a_frozen_model_predicts_and_is_not_refitted():
    pipe = piped(MODEL).fit(X, Y)
    assert_allclose(sr.predict_survival(FrozenEstimator(pipe), X), pipe.predict_survival(X))
    for refit in (sr.bootstrap, sr.proportionality_test):
        with pytest.raises(TypeError, match="FrozenEstimator"):
            refit(FrozenEstimator(pipe), X, Y)


@pytest.mark.parametrize(
    "model", [MODEL, piped(MODEL), sr.CutpointSearchCV(MODEL, max_cutpoints=1)]
)
def test_partial_dependence_has_the_coefficient_as_its_slope(model):
    found = partial_dependence(clone(model).fit(X, Y), X.astype(float), ["fin"])["average"]
    assert_allclose(np.diff(found).item(), clone(model).fit(X, Y).summary().loc["fin", "coef"])


def test_a_copy_without_feature_names_takes_arrays():
    model = clone(MODEL).fit(X, Y)
    expected, model.feature_names_in_ = model.predict(X), None
    assert_allclose(model.predict(X.to_numpy()), expected)


def test_the_search_stratifies_folds_on_the_event():
    folds = list(StratifiedKFold(3).split(X, Y["event"]))
    scores = [
        sr.CutpointSearchCV(MODEL, cv=cv).fit(X, Y).best_score_
        for cv in (StratifiedKFold(3), folds)
    ]
    assert scores[0] == scores[1]


def test_polars_stays_polars_through_the_bootstrap():
    data = rossi("site")[0]
    step = FunctionTransformer(lambda frame: frame.with_columns(pl.col("age") / 10))
    model = clone(MODEL).set_params(cluster="site")
    options = {"statistic": lambda m: m.summary()["se"], "n_resamples": 5, "random_state": 0}
    found = sr.bootstrap(sr.make_survival_pipeline(step, model), pl.from_pandas(data), Y, **options)
    expected = sr.bootstrap(model, data.assign(age=data["age"] / 10), Y, **options)
    assert_allclose(found.replicates, expected.replicates, rtol=1e-5)


@pytest.mark.parametrize(
    "task",
    [
        lambda: (
            sr.HazardRegressor(make_pipeline(StandardScaler(), PoissonRegressor()))
            .fit(X, Y)
            .score(X, Y)
        ),
        lambda: sr.CompetingRisks(piped(MODEL)).fit(X, Y, COUNTS).score(X, Y, COUNTS),
        lambda: (
            sr.CutpointSearchCV(piped(MODEL), max_cutpoints=1).fit(X, Y, None, COUNTS).best_score_
        ),
        lambda: (
            piped(MODEL)
            .bootstrap(X, Y, sample_weight=COUNTS, n_resamples=3, random_state=0)
            .replicates
        ),
        lambda: sr.proportionality_test(piped(MODEL), X, Y, sample_weight=COUNTS),
        lambda: piped(MODEL).fit(X, Y).score(X, Y),
        lambda: piped(MODEL).fit(X, Y).predict(X),
    ],
)
def test_metadata_routing_changes_nothing(task):
    expected = task()
    with config_context(enable_metadata_routing=True):
        assert_allclose(task(), expected)


def test_a_column_may_be_named_as_an_attribute_of_other_tables():
    data = pd.DataFrame({"column_names": X["fin"]})
    assert clone(MODEL).fit(data, Y).coef_names_ == ["column_names"]
