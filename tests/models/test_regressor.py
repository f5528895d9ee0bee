import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import get_tags

import sksurvrate as sr
from sksurvrate.datasets import make_survival
from sksurvrate.metrics import concordance_scorer
from tests.support import WEIGHTS, nobody, piped, rossi

GLM = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
TREES = HistGradientBoostingRegressor(loss="poisson", max_iter=5)
GAPS = np.arange(432) % 7 == 0


class Recorder(BaseEstimator):
    """A constant rate that keeps what it was last given."""

    def fit(self, X, y, sample_weight):
        self.seen_ = X
        return self

    def predict(self, X):
        self.seen_ = X
        return np.ones(len(X))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def test_a_poisson_regression_is_the_linear_model():
    X, y = rossi("wing")
    glm = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    model = sr.HazardRegressor(glm, cutpoints=[26]).fit(X, y, WEIGHTS)
    linear = sr.PiecewiseExpPH([26], cov_type="model").fit(X, y, WEIGHTS)
    assert_allclose(model.predict_survival(X, [9, 70]), linear.predict_survival(X, [9, 70]))
    assert_allclose(model.score(X, y), linear.score(X, y))
    assert np.ptp(model.predict(X) - linear.predict(X)) < 1e-7


def test_events_without_exposure_count():
    tree, y = DecisionTreeRegressor(criterion="poisson"), sr.make_target([0, 2, 3, 5], [1, 1, 1, 0])
    model = sr.HazardRegressor(tree, cutpoints=[2], closed="left").fit(nobody(4), y)
    assert_allclose(model.predict_hazard(nobody(1), [1, 2]), [[1 / 6, 2 / 4]], rtol=1e-6)


def test_boosting_finds_what_the_linear_model_misses():
    X, y = make_survival(4000, 1, coef=[1.0], random_state=0)
    X["x0"] = np.sqrt(X["x0"] - X["x0"].min()) * np.where(X.index % 2, 1, -1)
    trees = HistGradientBoostingRegressor(loss="poisson", max_iter=40, max_depth=3)
    boosted, linear = (
        model.fit(X[:3000], y[:3000]).score(X[3000:], y[3000:])
        for model in (sr.HazardRegressor(trees, cutpoints=[1, 4]), sr.PiecewiseExpPH([1, 4]))
    )
    assert boosted > linear + 0.1


def test_other_losses_are_pointed_out():
    with pytest.warns(UserWarning, match="Poisson loss"):
        sr.HazardRegressor(DecisionTreeRegressor(max_depth=1)).fit(*rossi())
    X, y = rossi()
    with pytest.raises(ValueError, match="negative"):
        sr.HazardRegressor(LinearRegression()).fit(X, y).predict_survival(X.assign(age=900))
    with pytest.raises(TypeError, match="statistic"):
        sr.HazardRegressor(PoissonRegressor(solver="newton-cholesky")).bootstrap(X, y)


@pytest.mark.parametrize("route", [clone, piped])
@pytest.mark.parametrize("dtype", [float, "Int64", object, np.float32])
def test_imputing_inside_is_imputing_before(route, dtype):
    X, y = rossi("wing")
    gappy = X.assign(age=X["age"].mask(GAPS).astype(dtype), wing=X["wing"].mask(np.roll(GAPS, 1)))
    before, complete = gappy.copy(), gappy.assign(age=X["age"].mask(GAPS, 0))
    imputing = make_pipeline(SimpleImputer(strategy="constant", fill_value=0), GLM)
    model = route(sr.HazardRegressor(imputing, cutpoints=[26])).fit(gappy, y)
    linear = sr.PiecewiseExpPH([26]).fit(complete := complete.fillna({"wing": "east"}), y)
    assert_allclose(model.predict_survival(gappy, [40]), linear.predict_survival(complete, [40]))
    assert_allclose(model.predict_mean(gappy[:1]), linear.predict_mean(complete[:1]), rtol=1e-6)
    assert_allclose(model.score(gappy, y), linear.score(complete, y))
    assert_allclose(concordance_scorer(model, gappy, y), concordance_scorer(linear, complete, y))
    pd.testing.assert_frame_equal(gappy, before)


def test_a_missing_value_is_nan_in_every_column_that_it_enters():
    X = pd.DataFrame({"g": [None, "a", "b", " ", "c"], "x": [1, 2, np.nan, 4, 5], "none": np.nan})
    model = sr.HazardRegressor(Recorder(), cutpoints=[], interactions=[("g", "x")])
    model.fit(X, sr.make_target(np.arange(1, 6)))
    _ = np.nan
    expected = [
        [_, _, 1, _, _, _, 0],
        [0, 0, 2, _, 0, 0, 0],
        [1, 0, _, _, _, _, 0],
        [_, _, 4, _, _, _, 0],
        [0, 1, 5, _, 0, 5, 0],
    ]
    assert_allclose(model.regressor_.seen_, expected)
    with pytest.raises(ValueError, match="'x' is infinite"):
        model.predict(X.replace(5, np.inf))
    with pytest.raises(ValueError, match="unseen level in row 4"):
        model.predict(X.replace("c", "d"))
    with pytest.raises(ValueError, match="'g' is missing in every row"):
        model.fit(X.assign(g=""), sr.make_target(np.arange(1, 6)))


@pytest.mark.parametrize("native", [False, True])
@pytest.mark.parametrize("route", [clone, piped])
def test_a_tree_learns_the_rate_of_those_whose_value_is_missing(route, native):
    X, y = rossi()
    X = pd.DataFrame({"aid": pd.Series(np.where(X["fin"], "yes", "no")).mask(GAPS)})
    trees = clone(TREES).set_params(learning_rate=0.5, max_iter=40)
    model = route(sr.HazardRegressor(trees, cutpoints=[], native_categories=native)).fit(X, y)
    rate = y["event"][GAPS].sum() / y["duration"][GAPS].sum()
    assert_allclose(model.predict_hazard(pd.DataFrame({"aid": [np.nan]}), [1]), rate, rtol=1e-4)


@pytest.mark.parametrize(
    ("regressor", "allowed"),
    [
        (GLM, False),
        (TREES, True),
        (GridSearchCV(TREES, {}), True),
        (make_pipeline(SimpleImputer(), GLM), True),
        (make_pipeline(StandardScaler(), GLM), False),
        (make_pipeline(StandardScaler(), SimpleImputer(), GLM), True),
        (make_pipeline(StandardScaler(), TREES), True),
        (make_pipeline(make_column_transformer((SimpleImputer(), [1])), GLM), True),
        (make_pipeline(make_column_transformer(("passthrough", [1])), GLM), False),
        (make_pipeline(make_column_transformer(("passthrough", [1])), TREES), True),
    ],
)
def test_the_tags_say_whether_missing_values_are_taken(regressor, allowed):
    (X, y), model = rossi(), sr.HazardRegressor(regressor, cutpoints=[26])
    gappy = X.assign(age=X["age"].mask(GAPS))
    assert get_tags(model).input_tags.allow_nan == allowed
    if allowed:
        assert np.isfinite(model.fit(gappy, y).predict(gappy)).all()
        return
    for use in (clone(model).fit, piped(model).fit, model.fit(X, y).score):
        with pytest.raises(ValueError, match=r"'age' has a missing value .* row 0 .*imputer"):
            use(gappy, y)


@pytest.mark.parametrize("route", [clone, piped])
def test_categories_encoded_inside_are_the_linear_model(route):
    X, y = rossi("wing", "region")
    encoder = OneHotEncoder(drop="first", sparse_output=False)
    columns = make_column_transformer((encoder, ["wing", "region"]), remainder="passthrough")
    options = {"cutpoints": [26], "categorical_features": ["region"]}
    model = sr.HazardRegressor(make_pipeline(columns, GLM), native_categories=True, **options)
    model = pickle.loads(pickle.dumps(route(model).fit(X, y)))
    linear = sr.PiecewiseExpPH(**options).fit(X, y)
    assert_allclose(model.predict_survival(X[5:7], [40]), linear.predict_survival(X[5:7], [40]))
    assert_allclose(model.score(X, y), linear.score(X, y))
    assert_allclose(concordance_scorer(model, X, y), concordance_scorer(linear, X, y))


def test_many_and_unseen_levels_are_the_regressors_affair():
    levels = [f"town {k:05}" for k in range(12_000)]
    X = pd.DataFrame({"town": levels[::-1], "x": 2})
    model = sr.HazardRegressor(Recorder(), cutpoints=[], native_categories=True)
    model.fit(X, sr.make_target(np.ones(len(X))))
    assert list(model.regressor_.seen_) == list(model.regressor_features_) == ["town", "x", "_time"]
    model.set_params(native_categories=False)  # which counts only from the next fit
    model.predict(pd.DataFrame({"x": 1, "town": ["a new one", None, levels[3]]}))
    town = model.regressor_.seen_["town"].cat
    assert list(town.categories) == [*levels, "a new one"]
    assert list(town.codes) == [12_000, -1, 3]


def test_native_categories_keep_the_checks_for_slips():
    (X, y), model = rossi("wing"), sr.HazardRegressor(TREES, native_categories=True)
    assert np.isfinite(model.fit(X, y).predict_survival(X.assign(wing="south"))).all()
    for slip, message in [
        (X.assign(age=X["age"].astype(str)), "numbers as text"),
        (X.assign(wing=X["wing"].mask(GAPS, "East")), "differ only by case"),
        (X.assign(age=pd.Timestamp("2020")), "dates"),
        (X.assign(age=np.inf), "infinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(slip, y)
    with pytest.raises(ValueError, match="makes none"):
        model.set_params(reference={"wing": "west"}).fit(X, y)
