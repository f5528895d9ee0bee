"""Residuals, against R on a tiny case with every kind of tie, and by second routes."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvrate as sr
from tests.support import CUTS, ROOT, WEIGHTS, follow_up, nobody, piped, rossi, sides

R = json.loads((ROOT / "tests/reference/diagnostics.json").read_text())
KINDS = ["martingale", "deviance", "score", "dfbeta", "schoenfeld"]
PERIODS = [*CUTS, 52]
MODELS = [
    sr.PiecewiseExpPH(CUTS),
    sr.PiecewiseExpPH(CUTS, baseline="log", time_effects={"age": "linear"}),
    sr.CoxPH(cutpoints=[26], time_effects=["fin"]),
    sr.DiscreteTimeHazard(cutpoints=PERIODS),
    sr.DiscreteTimeHazard("cloglog", cutpoints=PERIODS, time_effects={"age": "linear"}),
    sr.ParametricSurvival(form="ph"),
]


def tiny(case):
    """The model, X, y and weights of one of R's cases."""
    data = pd.DataFrame(R["tiny"])
    y = sr.make_target(data["exit"], data["event"], entry=data["entry"] if case["late"] else None)
    model = sr.CoxPH(ties=case["ties"], strata="s" if case["strata"] else None, cov_type="model")
    X = data[["a", "b", "s"] if case["strata"] else ["a", "b"]]
    return model.set_params(tol=1e-10), X, y, data["weight"] if case["weighted"] else None


def case_name(case):
    return "-".join([case["ties"], *(k for k in ("late", "strata", "weighted") if case[k])])


def in_order(times, values):
    table = np.column_stack([times, values])
    return table[np.lexsort(table.round(6).T)]


@pytest.mark.parametrize("case", R["cox"], ids=case_name)
def test_cox_residuals_are_those_of_r(case):
    model, X, y, weight = tiny(case)
    for cov_type in ("model", "robust"):
        model.set_params(cov_type=cov_type).fit(X, y, weight)
        found = {kind: model.residuals(X, y, kind, sample_weight=weight) for kind in KINDS}
        for kind in KINDS[:4]:
            assert_allclose(found[kind], case[kind], atol=1e-7)
    events = found["schoenfeld"]
    assert events.index.is_monotonic_increasing
    expected = in_order(case["times"], case["schoenfeld"])
    assert_allclose(in_order(events.index, events), expected, atol=1e-7)


def test_parametric_dfbeta_is_that_of_survreg():
    X, y = rossi()
    found = sr.ParametricSurvival("lognormal").fit(X, y).residuals(X, y, "dfbeta")
    assert_allclose(found[:6], R["lognormal_dfbeta"], rtol=1e-5)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_both_routes_agree_and_the_sums_vanish(model):
    X, y = rossi()
    model = clone(model).set_params(cov_type="model")
    direct, pipe = model.fit(X, y, WEIGHTS), piped(model)
    pipe.fit(X, y, **{f"{pipe.steps[-1][0]}__sample_weight": WEIGHTS})
    found = {kind: direct.residuals(X, y, kind, sample_weight=WEIGHTS) for kind in KINDS}
    for kind in KINDS:
        assert_allclose(pipe.residuals(X, y, kind, sample_weight=WEIGHTS), found[kind], atol=1e-7)
    assert len(found["schoenfeld"]) == y["event"].sum()
    assert_allclose(WEIGHTS @ found["score"], 0, atol=1e-3)
    assert_allclose(
        found["score"].to_numpy() @ direct.covariance_ * WEIGHTS[:, None],
        found["dfbeta"],
        atol=1e-10,
    )
    if getattr(model, "link", "") != "cloglog":  # whose score weights the trials unequally
        assert_allclose(WEIGHTS @ found["martingale"], 0, atol=1e-5)


@pytest.mark.parametrize("model", [*MODELS, sr.ParametricSurvival("loglogistic")], ids=repr)
def test_dfbeta_is_the_slope_in_a_weight_and_squares_to_the_sandwich(model):
    X, y = rossi()
    model = clone(model).set_params(cov_type="robust", tol=1e-10).fit(X, y)
    dfbeta = model.residuals(X, y, "dfbeta").to_numpy()
    assert_allclose(dfbeta.T @ dfbeta * 432 / 431, model.covariance_, rtol=1e-5, atol=1e-12)
    row, step = 3, 1e-4  # censored, so that Efron's mean of tied weights stays as it is
    moved = clone(model).fit(X, y, 1 + step * (np.arange(432) == row))
    assert_allclose((moved.coef_ - model.coef_) / step, dfbeta[row], rtol=0.02, atol=1e-6)


@pytest.mark.parametrize(
    "model", [sr.PiecewiseExpPH(CUTS), sr.CoxPH(), sr.ParametricSurvival("gamma")], ids=repr
)
def test_new_rows_are_set_against_the_fitted_curves(model):
    X, y = rossi()
    model = clone(model).fit(X[:300], y[:300])
    X, y = X[300:], y[300:]
    entry = y["duration"] // 3
    late = sr.make_target(y["duration"], y["event"], entry=entry)
    expected = model.predict_cumulative_hazard(X, y["duration"], per_row=True, given=entry)
    assert_allclose(model.residuals(X, late), y["event"] - expected, atol=1e-10)
    with pytest.raises(ValueError, match="need the data of the fit"):
        model.residuals(X, y, "dfbeta")


def test_forgotten_weights_are_noticed():
    X, y = rossi()
    model = sr.CoxPH(cov_type="robust").fit(X, y, WEIGHTS)
    with pytest.warns(UserWarning, match="without Efron's rule"):
        model.residuals(X, y)
    with pytest.raises(ValueError, match="Pass sample_weight"):
        model.residuals(X, y, "schoenfeld")


def test_rows_of_weight_zero_keep_their_places():
    X, y = rossi()
    kept = np.arange(432) % 4 != 3
    model, alone = sr.CoxPH().fit(X, y, kept * 1), sr.CoxPH().fit(X[kept], y[kept])
    for kind, filler in [("martingale", np.nan), ("score", np.nan), ("dfbeta", 0)]:
        found = np.asarray(model.residuals(X, y, kind, sample_weight=kept * 1))
        assert_allclose(found[kept], alone.residuals(X[kept], y[kept], kind), atol=1e-9)
        assert_allclose(found[~kept], filler)


def test_discrete_residuals_are_sums_over_the_trials():
    X, y = rossi()
    model = sr.DiscreteTimeHazard(cutpoints=PERIODS).fit(X, y)
    period = np.searchsorted(PERIODS, y["duration"])
    p = model.predict_hazard(X, PERIODS) * (np.arange(4) <= period[:, None])
    assert_allclose(model.residuals(X, y), y["event"] - p.sum(axis=1), atol=1e-10)
    ended = np.flatnonzero(y["event"])[np.argsort(period[y["event"]], kind="stable")]
    means = p.T @ X.to_numpy() / p.sum(axis=0)[:, None]
    expected = X.to_numpy()[ended] - means[period[ended]]
    assert_allclose(model.residuals(X, y, "schoenfeld"), expected, atol=1e-10)


def test_piecewise_schoenfeld_residuals_use_the_risk_set_at_each_event():
    X, y = sr.datasets.make_survival(60, 2, random_state=0)
    model = sr.PiecewiseExpPH([]).fit(X, y)
    found, risk = model.residuals(X, y, "schoenfeld"), np.exp(model.predict(X))
    for time, row in found.iterrows():
        mean = np.average(X, axis=0, weights=risk * (y["duration"] >= time))
        assert_allclose(row, X[y["duration"] == time].iloc[0] - mean, atol=1e-10)


def test_a_table_has_the_residuals_of_a_poisson_regression():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": np.repeat([0, 5, 10], 6), "dose": np.tile(np.arange(6.0), 3)})
    X["years"] = rng.uniform(50, 100, 18)
    counts = rng.poisson(X["years"] * 0.05 * np.exp(0.1 * X["dose"]))
    model = sr.MultiplicativeHazard(time="age", exposure="years").fit(X, counts)
    expected = model.predict_events(X)
    assert_allclose(model.residuals(X, counts), counts - expected, atol=1e-9)
    assert_allclose((model.residuals(X, counts, "deviance") ** 2).sum(), model.deviance_)
    design = np.column_stack([X["dose"], pd.get_dummies(X["age"])]).astype(float)
    influence = (counts - expected)[:, None] * design @ np.linalg.inv(design.T * expected @ design)
    assert_allclose(model.residuals(X, counts, "dfbeta")["dose"], influence[:, 0], atol=1e-7)
    with pytest.raises(TypeError, match="a table has no event times"):
        model.residuals(X, counts, "schoenfeld")


def test_tabulated_follow_up_has_residuals_by_row():
    X, y = rossi("wing")
    X = X[["fin", "wing"]]
    table, rows = (
        sr.MultiplicativeHazard(cutpoints=CUTS).fit(X, y),
        sr.PiecewiseExpPH(CUTS).fit(X, y),
    )
    for kind in KINDS:
        assert_allclose(table.residuals(X, y, kind), rows.residuals(X, y, kind), atol=1e-6)


def test_frailty_residuals_are_given_the_posterior_means():
    X, y = sr.datasets.make_survival(300, 2, random_state=0)
    X["family"] = X.index // 5
    frailty = np.random.default_rng(0).gamma(1, 1, 60)[X["family"]]
    y = sr.make_target(y["duration"] / (0.1 + frailty), y["event"])
    model = sr.NestedFrailty("family", cutpoints=[2]).fit(X, y)
    total = model.predict_cumulative_hazard(X, y["duration"], per_row=True, frailty=1)
    found = model.residuals(X, y)
    assert_allclose(found, y["event"] - model.predict_frailty(X) * total, atol=1e-8)
    assert_allclose([found.sum(), *model.residuals(X, y, "score").sum()], 0, atol=1e-4)
    assert len(model.residuals(X, y, "schoenfeld")) == y["event"].sum()
    with pytest.raises(TypeError, match="no dfbeta"):
        model.residuals(X, y, "dfbeta")
    with pytest.raises(ValueError, match="need the data of the fit"):
        model.residuals(X[:50], y[:50])
    X["share"] = X["family"] % 3
    model.set_params(cluster_weight="share").fit(X, y)
    found = model.residuals(X, y, "score")
    assert (found["x0"].isna() == (X["share"] == 0)).all()
    assert_allclose(X["share"] @ found.fillna(0).to_numpy(), 0, atol=1e-4)


def test_each_cause_has_the_residuals_of_its_own_model():
    X, y = sr.datasets.make_competing_risks(200, random_state=0)
    model = sr.CompetingRisks(sr.CoxPH()).fit(X, y)
    cause = model.causes_[1]
    own = sr.make_target(y["duration"], y["event"] == cause)
    alone = sr.CoxPH().fit(X, own)
    for kind in KINDS:
        expected, every = alone.residuals(X, own, kind), model.residuals(X, y, kind)
        assert_allclose(model.residuals(X, y, kind, cause=cause), expected)
        assert_allclose(every.loc[cause] if kind == "schoenfeld" else every[cause], expected)
    with pytest.raises(ValueError, match="not among the causes"):
        model.residuals(X, y, cause="other")


def test_causes_fitted_together_share_their_influence():
    X, y = sr.datasets.make_competing_risks(200, random_state=0)
    inner = sr.PiecewiseExpPH([1], cov_type="robust")
    model = sr.CompetingRisks(inner, proportional=True, shared=[X.columns[0]]).fit(X, y)
    dfbeta = model.residuals(X, y, "dfbeta")
    assert_allclose(np.sqrt((dfbeta**2).sum() * 200 / 199), model.summary()["se"], rtol=1e-5)
    assert_allclose(model.residuals(X, y).sum(), 0, atol=1e-5)


def test_refusals():
    X, y = rossi()
    model = sr.ParametricSurvival("lognormal").fit(X, y)
    with pytest.raises(TypeError, match="not log hazard ratios"):
        model.residuals(X, y, "schoenfeld")
    with pytest.raises(ValueError, match="kind must be one of"):
        model.residuals(X, y, "pearson")


@pytest.mark.filterwarnings("ignore:.*cuts")
@settings(max_examples=25)
@given(follow_up(), sides)
def test_martingale_residuals_sum_to_zero_on_either_route(y, closed):
    assume(y["event"].any() and (y["duration"] > y["entry"]).all())
    X, model = nobody(len(y)), sr.CoxPH(cutpoints=[1, 2.5], closed=closed)
    found = model.fit(X, y).residuals(X, y)
    assert_allclose(found.sum(), 0, atol=1e-10)
    assert_allclose(piped(model).fit(X, y).residuals(X, y), found, atol=1e-10)
    assert model.residuals(X, y, "dfbeta").shape == (len(y), 0)


def test_excess_hazards_count_each_death_by_its_excess_share():
    X, y = rossi()
    X = X.assign(known=0.001 + X["age"] / 50_000)
    model = sr.ExcessHazard([26], background="known", cov_type="robust").fit(X, y)
    own = {"times": y["duration"], "per_row": True}
    rate, total = model.predict_hazard(X, **own), model.predict_cumulative_hazard(X, **own)
    assert_allclose(model.residuals(X, y), y["event"] * rate / (rate + X["known"]) - total)
    dfbeta = model.residuals(X, y, "dfbeta").to_numpy()
    assert_allclose(dfbeta.T @ dfbeta * 432 / 431, model.covariance_, rtol=1e-4)
    with pytest.raises(TypeError, match="not a baseline times"):
        model.residuals(X, y, "schoenfeld")


@pytest.mark.parametrize("excess", [False, True])
def test_a_table_s_residuals_square_to_its_deviance_whatever_its_errors(excess):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": np.repeat([0, 5], 6), "dose": np.tile(np.arange(6.0), 2)})
    X, counts = X.assign(years=1000.0), rng.poisson(50, 12)
    model = sr.MultiplicativeHazard(time="age", exposure="years", cov_type="model")
    if excess:
        X["known"] = rng.uniform(0.01, 0.02, 12)
        model = sr.ExcessHazard(background="known", time="age", exposure="years", cov_type="model")
    plain, quasi = model.fit(X, counts), clone(model).set_params(cov_type="quasi").fit(X, counts)
    assert_allclose((quasi.residuals(X, counts, "deviance") ** 2).sum(), quasi.deviance_)
    assert_allclose(
        quasi.residuals(X, counts, "dfbeta"), plain.residuals(X, counts, "dfbeta"), 1e-4
    )


def test_smooth_terms_and_the_lasso():
    X, y = rossi()
    model = sr.CoxPH(smooth_features=["age"]).fit(X, y)
    robust = clone(model).set_params(cov_type="robust").fit(X, y)
    assert_allclose(robust.residuals(X, y, "dfbeta"), model.residuals(X, y, "dfbeta"), atol=1e-5)
    assert sr.proportionality_test(model, X, y, form="km")["df"].tolist() == [1, 1, 1, 3]
    assert sr.wald_test(model, ["fin", "prio"]).df == 2
    with pytest.raises(ValueError, match="smooth_summary"):
        sr.wald_test(model, "age")
    lasso = sr.CoxPH(alpha=5, l1_ratio=1, cov_type="robust").fit(X, y)
    assert_allclose(lasso.residuals(X, y).sum(), 0, atol=1e-9)
    with pytest.raises(ValueError, match="lasso"):
        lasso.residuals(X, y, "dfbeta")
    with pytest.raises(ValueError, match="lasso"):
        sr.wald_test(lasso, "age")
    with pytest.raises(ValueError, match="lasso"):
        sr.survival_contrast(lasso, X[:1], X[1:2], [26])
