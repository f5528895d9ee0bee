"""The elastic net against scikit-survival's, and against its optimality conditions."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvrate as sr
from sksurvrate.datasets import load_rossi, make_survival
from sksurvrate.plot import CoefficientDisplay

COXNET = json.loads((Path(__file__).parents[1] / "reference" / "coxnet.json").read_text())
X, Y = load_rossi(return_X_y=True)
X = (X - X.mean()) / X.std()
CUTS = [13, 26, 39]


@pytest.mark.parametrize("l1_ratio", COXNET)
def test_path_matches_coxnet(l1_ratio):
    path = sr.penalty_path(sr.CoxPH("breslow", l1_ratio=float(l1_ratio)), X, Y, alphas=8)
    expected = np.array(COXNET[l1_ratio]["coef"])
    assert_allclose(path.index, COXNET[l1_ratio]["alpha"])
    assert_allclose(path, expected, atol=2e-5)
    assert ((path == 0) == (np.abs(expected) < 1e-12)).all(axis=None)


@pytest.mark.parametrize(
    "model",
    [
        sr.PiecewiseExpPH(CUTS, l1_ratio=0.7, time_effects=["fin"]),
        sr.PiecewiseExpPH(CUTS, l1_ratio=1, smoothing="auto", smooth_features="age"),
        sr.MultiplicativeHazard(cutpoints=CUTS, l1_ratio=1),
        sr.DiscreteTimeHazard(cutpoints=[*CUTS, 52], l1_ratio=1),
        sr.ExcessHazard(cutpoints=CUTS, l1_ratio=1),
    ],
)
def test_path_starts_where_the_first_term_enters_and_agrees_with_fits(model):
    frame = X.assign(_rate=1e-3 + 1e-4 * X.fin) if isinstance(model, sr.ExcessHazard) else X
    path = sr.penalty_path(model, frame, Y, alphas=12)

    def coef(alpha):
        return clone(model).set_params(alpha=alpha).fit(frame, Y).summary()["coef"]

    assert not path.iloc[0].any()
    assert not coef(path.index[0] * 1.001).any()
    assert np.count_nonzero(coef(path.index[0] * 0.999)) == 1
    for k in (3, 11):
        assert_allclose(path.iloc[k], coef(path.index[k]), atol=1e-4)


@pytest.mark.parametrize("model", [sr.CoxPH(l1_ratio=1), sr.PiecewiseExpPH(l1_ratio=0.5)])
def test_a_large_path_loses_nothing_to_single_precision(model):
    frame, y = make_survival(13_000, 40, random_state=0)
    frame = frame.assign(x1=2000 + frame.x0 + frame.x1 / 10, g=pd.Categorical(frame.index % 5))
    path = sr.penalty_path(model, frame, y, alphas=30)
    for k in (10, 29):
        fitted = clone(model).set_params(alpha=path.index[k]).fit(frame, y)
        assert_allclose(path.iloc[k], fitted.coef_, atol=1e-4)


def test_columns_may_outnumber_the_rows():
    frame, y = make_survival(40, 120, random_state=0)
    model = sr.PiecewiseExpPH([], l1_ratio=1)
    path = sr.penalty_path(model, frame, y, alphas=20)
    alpha = path.index[-1]
    model.set_params(alpha=alpha).fit(frame, y)
    expected = model.predict_cumulative_hazard(frame, y["duration"], per_row=True)
    gradient, kept = (y["event"] - expected) @ frame.to_numpy(), model.coef_ != 0
    assert_allclose(gradient[kept], alpha * np.sign(model.coef_[kept]), rtol=1e-5)
    assert (np.abs(gradient[~kept]) <= alpha).all()
    assert_allclose(path.iloc[-1], model.coef_, atol=1e-4)
    assert model.df_ == kept.sum() + 1


@pytest.mark.parametrize("cov_type", ["model", "robust"])
def test_a_lasso_gives_estimates_and_no_errors(cov_type):
    model = sr.PiecewiseExpPH(CUTS, alpha=10, l1_ratio=1, cov_type=cov_type).fit(X, Y)
    assert_allclose(model.summary()["hazard_ratio"], np.exp(model.coef_))
    assert model.summary()[["se", "z", "p", "lower", "upper"]].isna().all(axis=None)
    assert model.baseline_table()[["lower", "upper"]].isna().all(axis=None)
    drawn = CoefficientDisplay.from_estimator(model).ax_.lines[0].get_xdata()
    assert_allclose(np.asarray(drawn, dtype=float), np.exp(model.coef_))
    with pytest.raises(ValueError, match="lasso has no errors"):
        sr.wald_test(model, "prio")


def test_refusals():
    with pytest.raises(ValueError, match="l1_ratio must be from 0"):
        sr.CoxPH(l1_ratio=2).fit(X, Y)
    with pytest.raises(ValueError, match="l1_ratio above 0"):
        sr.penalty_path(sr.CoxPH(), X, Y)
    with pytest.raises(ValueError, match="positive numbers"):
        sr.penalty_path(sr.CoxPH(l1_ratio=1), X, Y, alphas=[1, 0])
    with pytest.raises(ValueError, match="No covariate varies"):
        sr.penalty_path(sr.CoxPH(l1_ratio=1), pd.DataFrame(index=X.index), Y)
