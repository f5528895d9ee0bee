"""Wide factors and sparse input, against the same models on dense dummies."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import OneHotEncoder

import sksurvrate as sr
from sksurvrate._core import core_of
from sksurvrate._design.scheme import Scheme
from sksurvrate._inputs import frames
from sksurvrate._inputs.hashing import reading_once
from sksurvrate._inputs.values import factorize
from sksurvrate._likelihoods.piecewise import Piecewise
from sksurvrate._likelihoods.trials import Link, discrete_scorer
from sksurvrate._numerics import exposure, sandwich
from sksurvrate._numerics.sandwich import SamplingDesign, SparseScores

N, CUTS = 3000, [1, 3, 6]
X, Y = sr.datasets.make_survival(N, 1, random_state=0)
RNG = np.random.default_rng(0)
X = X.assign(place=[f"p{k:02}" for k in RNG.integers(40, size=N)], job=RNG.choice(list("abcd"), N))


@pytest.mark.parametrize("n_clusters", [7, 1500], ids=["large", "small"])
@pytest.mark.parametrize("effects", [None, {"job": "interval", "x0": "linear"}])
@pytest.mark.parametrize("kind", [sr.PiecewiseExpPH, sr.DiscreteTimeHazard])
def test_sparse_scores_give_the_sandwich_of_dense_ones(kind, effects, n_clusters, monkeypatch):
    monkeypatch.setattr(sandwich, "WORK_SIZE", 8000)
    rng = np.random.default_rng(1)
    model = kind(cutpoints=CUTS, time_effects=effects, strata="sex")
    data, weight = X.assign(sex=np.arange(N) % 2), rng.integers(1, 4, N)
    specification = core_of(model.fit(data, Y, weight)).specification
    spells, fit = specification.read(data, Y, weight).data, model._fit
    if kind is sr.PiecewiseExpPH:
        scores = Piecewise().scores(spells, fit)
    else:
        scores = discrete_scorer(spells, Link(True), fit)
    assert isinstance(scores, SparseScores)
    design = SamplingDesign(rng.integers(n_clusters, size=N), np.arange(n_clusters + 1) % 3)
    quick, plain = (sandwich.sandwich(fit.covariance, s, design) for s in (scores, scores.dense))
    for part in ("parameters", "own", "cross"):
        assert_allclose(getattr(quick, part), getattr(plain, part), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        sr.PiecewiseExpPH(CUTS, cluster="home"),
        sr.ParametricSurvival(cluster="home"),
        sr.ParametricSurvival("exponential", cure=["x0"], cluster="home"),
    ],
    ids=["piecewise", "weibull", "cure"],
)
def test_clustered_errors_of_codes_are_those_of_dummies(model):
    data, y, weight = X.assign(home=np.arange(N) // 3), Y.copy(), 1 + np.arange(N) % 2
    if getattr(model, "cure", False):
        y["event"][::5], y["duration"][::5] = False, 100
    dummies = pd.get_dummies(data, drop_first=True, dtype=float)
    coded, dense = (clone(model).fit(d, y, weight) for d in (data, dummies))
    assert_allclose(coded.summary(), dense.summary(), rtol=1e-7)
    tables = coded.survival_table(data[:3], [2, 5]), dense.survival_table(dummies[:3], [2, 5])
    assert_allclose(*tables, rtol=1e-7)


@pytest.mark.parametrize("dtype", [object, "string[python]", "string", "category"])
def test_long_text_columns_are_coded_as_pandas_codes_them(dtype):
    # Equal strings that are different objects are one level.
    texts = np.array(["".join(["level", k]) for k in "ababc"], dtype=object)
    frame = pd.DataFrame(texts[RNG.integers(5, size=(10_000, 2))], dtype=object).astype(dtype)
    with reading_once():
        for column in [frame[0], frame[1], frame[0], frame[0][::2], frame[0][:5000], frame[0][1:]]:
            (codes, values), expected = factorize(column, "It"), pd.factorize(column)
            assert_array_equal(codes, expected[0])
            assert values == list(expected[1])
    frame.iloc[9000, 0] = None
    with reading_once(), pytest.raises(ValueError, match="missing value.*row 9000"):
        factorize(frame[0], "It")


ONE_HOT = OneHotEncoder(drop="first").fit_transform(X[["job", "place"]])
SCATTERED = sparse.random(N, 3, 0.1, random_state=0)
MATRIX = sparse.hstack([X[["x0"]] + 2000, SCATTERED, ONE_HOT], format="csr")


@pytest.mark.parametrize(
    "model",
    [
        sr.PiecewiseExpPH(CUTS, cov_type="robust", interactions=[(1, 4)]),
        sr.PiecewiseExpPH(CUTS, time_effects=[2], categorical_features=[5], strata=6),
        sr.CoxPH(cutpoints=CUTS, time_effects={4: "linear"}),
        sr.DiscreteTimeHazard(cutpoints=CUTS),
        sr.ParametricSurvival(),
        sr.make_survival_pipeline(sr.IntervalSplitter(CUTS), sr.PiecewiseExpPH()),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_sparse_matrix_is_fitted_as_its_dense_copy(model, monkeypatch):
    monkeypatch.setattr(frames, "_SMALL_MATRIX", 0)
    found, expected = (clone(model).fit(x, Y) for x in (MATRIX, MATRIX.toarray()))
    assert_allclose(found.summary()[["coef", "se"]], expected.summary()[["coef", "se"]], rtol=1e-6)
    survival = expected.predict_survival(MATRIX[:50].toarray(), [2, 5])
    for fitted, x in [
        (found, MATRIX[:50]),
        (found, MATRIX[:50].toarray()),
        (expected, MATRIX[:50]),
    ]:
        assert_allclose(fitted.predict_survival(x, [2, 5]), survival, rtol=1e-6)


def test_a_sparse_column_in_one_cluster_has_no_robust_error(monkeypatch):
    monkeypatch.setattr(frames, "_SMALL_MATRIX", 0)
    place = pd.factorize(X["place"])[0]
    matrix = sparse.hstack([place[:, None], SCATTERED, place[:, None] == 3])
    with pytest.warns(UserWarning, match="robust error of 'x4' is NaN"):
        sr.PiecewiseExpPH(CUTS, cluster=0).fit(matrix, Y)


def test_a_missing_value_in_a_sparse_matrix_is_named(monkeypatch):
    monkeypatch.setattr(frames, "_SMALL_MATRIX", 0)
    matrix = MATRIX.tolil()
    matrix[17, 9] = np.nan
    with pytest.raises(ValueError, match="'x9' has a missing value.*row 17"):
        sr.PiecewiseExpPH(CUTS).fit(matrix, Y)


@pytest.mark.parametrize("one_hot", [False, True])
@pytest.mark.parametrize("model", [sr.PiecewiseExpPH(CUTS), sr.ParametricSurvival()], ids=repr)
def test_fits_errors_and_predictions_build_no_dummies(model, one_hot):
    n, n_levels = 60_000, 300
    y, place = sr.datasets.make_survival(n, 1, random_state=0)[1], np.arange(n)[:, None] % n_levels
    data = OneHotEncoder(drop="first").fit_transform(place) if one_hot else place.astype(str)
    tracemalloc.start()
    try:
        model = clone(model).set_params(cov_type="robust")
        model.set_params(categorical_features=None if one_hot else [0]).fit(data, y)
        model.predict_survival(data, [2, 5])
        assert tracemalloc.get_traced_memory()[1] < n * n_levels * 8 / 4
    finally:
        tracemalloc.stop()


def test_sums_by_level_are_the_same_in_parts(monkeypatch):
    entry, level, weight = RNG.random(N) * 5, RNG.integers(40, size=N), RNG.random(N)
    located = Scheme(np.arange(1.0, 9), "right").exposure(entry, 2 * entry, entry < 0)
    at_once = located.totals_by(level, 40, weight)
    monkeypatch.setattr(exposure, "WORK_SIZE", 50)
    assert_allclose(located.totals_by(level, 40, weight), at_once)
