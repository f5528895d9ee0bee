import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

import sksurvrate as sr
from sksurvrate._core import core_of
from sksurvrate._likelihoods.excess.derivatives import best_rates, excess_joint, excess_profile
from sksurvrate._likelihoods.joint import Joint
from sksurvrate._numerics.newton import Stopping
from sksurvrate._numerics.penalty import Penalty, Quadratic
from tests.registers import CELLS, PATIENTS, STANDARD, R, Y, population, with_rates
from tests.support import assert_matches_r, assert_same_fit, jacobian, piped, sample_of

CUTS = [1, 2, 4]
KNOWN = population(PATIENTS["sex"], np.floor(PATIENTS["age"] + PATIENTS["time"]))
X = PATIENTS[["late", "age"]].assign(known=KNOWN)
TABLE = CELLS[["since", "late", "sex", "years"]].assign(known=CELLS["expected"] / CELLS["years"])


def excess(cuts=CUTS, **options):
    return sr.ExcessHazard(cuts, background="known", **options)


def tabled(**options):
    return excess(None, time="since", exposure="years", **options)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("plain", {}),
        ("constant", {"baseline": "constant"}),
        ("by_interval", {"time_effects": ["late"]}),
        ("clustered", {"cluster": "site"}),
    ],
)
def test_patients_match_glm(case, options):
    data = X.assign(site=X.index % 30) if case == "clustered" else X
    for model in (excess(**options), piped(excess(**options))):
        assert_matches_r(model.fit(data, Y), R[case])


def test_episodes_take_the_rate_at_death_and_predict_net_of_it():
    data = PATIENTS[["late", "sex", "age"]].assign(older=PATIENTS["age"])
    pipe, direct = with_rates(CUTS, sr.ExcessHazard()).fit(data, Y), excess().fit(X, Y)
    assert_same_fit(pipe[-1], direct)
    assert_allclose(direct.baseline_hazard_, R["plain"]["baseline"], rtol=1e-6)
    net = np.exp(-np.exp(direct.predict(X[:3])) * (direct.baseline_hazard_ @ [1, 1, 1, 0]))
    for model, rows in ((pipe, data), (pipe[-1], data), (direct, X.drop(columns="known"))):
        assert_allclose(model.predict_survival(rows[:3], [3])[:, 0], net)
    assert_allclose([pipe.score(data, Y), direct.score(X, Y)], direct.log_likelihood_ / len(Y))
    assert_allclose(
        pipe.survival_table(data[:2], [3])["se"], direct.survival_table(X[:2], [3])["se"]
    )


def test_a_table_matches_glm():
    model, expected = tabled(cov_type="model").fit(TABLE, CELLS["dead"]), R["table"]
    assert_matches_r(model, {name: expected[name] for name in ("coef", "se")})
    fit = model.goodness_of_fit()
    assert_allclose(fit["statistic"], [expected["deviance"], expected["pearson"]], rtol=1e-7)
    assert model.df_resid_ == expected["df"]
    fitted = model.predict_events(TABLE) + CELLS["expected"]
    assert_allclose(((CELLS["dead"] - fitted) ** 2 / fitted).sum(), model.pearson_)
    quasi = tabled(cov_type="quasi").fit(TABLE, CELLS["dead"])
    assert_allclose(quasi.covariance_, model.covariance_ * model.dispersion_)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 5},
        {"smoothing": 3, "strata": "late"},
        {"baseline": "log", "cov_type": "robust"},
        {"time_effects": {"late": "linear"}, "cov_type": "robust"},
    ],
)
def test_without_background_it_is_the_piecewise_model(options):
    y = sr.make_target(Y["duration"], Y["event"], entry=Y["duration"] * (X.index % 3) / 4)
    ours = excess(**options).fit(X.assign(known=0), y)
    theirs = sr.PiecewiseExpPH(CUTS, **options).fit(X.drop(columns="known"), y)
    assert_same_fit(ours, theirs, rtol=1e-5)
    assert_allclose(ours.df_, theirs.df_, rtol=1e-6)
    assert_allclose(ours.baseline_table(), theirs.baseline_table(), rtol=1e-4)


def test_cells_are_predicted_by_partition():
    cells = TABLE.drop(columns="known")
    for model, table in ((tabled(), TABLE), (sr.MultiplicativeHazard("since", "years"), cells)):
        lazy = model.fit(table, CELLS["dead"]).predict_events(dd.from_pandas(cells, npartitions=2))
        assert_allclose(lazy.compute(), model.predict_events(cells))


def test_derivatives():
    model = excess(time_effects={"late": "linear"}, smoothing=1)
    sample = sample_of(model, X.assign(age=X["age"] / 10), Y, 1.0 + X.index % 2)
    penalty = core_of(model).specification.penalty(sample.layout)
    form = core_of(model).likelihood.form(sample.layout, penalty)
    joint = Joint.around(np.full(4, -2.0), form, penalty)
    for objective, point in (
        (lambda at: excess_profile(sample.data, at), np.array([0.5, 0.1, -0.2])),
        (lambda at: excess_joint(sample.data, joint, at), np.linspace(-0.3, 0.3, 7)),
    ):
        at = objective(point)
        assert_allclose(at.gradient, jacobian(lambda p, f=objective: f(p).value, point), 1e-6)
        slopes = jacobian(lambda p, f=objective: f(p).gradient, point)
        assert_allclose(at.information, -slopes, 1e-6, 1e-6)


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=6), st.floats(1e-3, 1e3))
def test_a_cells_best_rate_meets_the_conditions_for_a_maximum(ratios, at_risk):
    ratio = np.array(ratios)
    rate = best_rates(np.zeros(len(ratio), int), np.ones(len(ratio)), ratio, np.array([at_risk]))[0]
    slope = (1 / (ratio + rate)).sum() / at_risk
    assert slope <= 1 + 1e-9 if rate == 0 else abs(slope - 1) < 1e-9


def cured(seed, n, rate):
    """Patients whose excess hazard ends at time 2.5."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), rng.integers(2, size=n)
    cancer = rng.exponential(size=n) / (rate * np.exp(0.3 * x + 0.7 * g))
    time = np.minimum(
        np.where(cancer > 2.5, np.inf, cancer), rng.exponential(size=n) / np.exp(x) / 0.06
    )
    frame = pd.DataFrame({"x": x, "g": g, "known": 0.06 * np.exp(x)})
    return frame, sr.make_target(np.minimum(time, 6), time < 6)


@pytest.mark.parametrize(("seed", "n", "rate"), [(2, 1000, 0.1), (0, 40, 0.1), (46, 150, 0.02)])
def test_it_reaches_the_highest_peak_with_rates_of_zero(seed, n, rate):
    """The two small samples have a lower peak nearer to 0."""
    data, y = cured(seed, n, rate)
    edges = np.array([0, 0.5, 1, 2, 3, 4, 6])
    with pytest.warns(ConvergenceWarning, match="excess rate is 0 in"):
        model = excess(edges[1:-1]).fit(data, y)
    x, known, time = data[["x", "g"]].to_numpy(), data["known"].to_numpy(), y["duration"]
    exposure = np.clip(time[:, None], edges[:-1], edges[1:]) - edges[:-1]
    last = np.searchsorted(edges[1:-1], time)

    def loss(p):
        risk = np.exp(x @ p[:2])
        return risk @ exposure @ p[2:] - y["event"] @ np.log(known + p[2:][last] * risk)

    bounds = [(-12, 12)] * 2 + [(0, None)] * 6
    best = min(minimize(loss, [b, 0, *[0.01] * 6], bounds=bounds).fun for b in (-3, 0, 3))
    assert_allclose(-loss(np.append(model.coef_, model.baseline_hazard_)), model.log_likelihood_)
    assert model.log_likelihood_ >= -best - 1e-8
    assert_allclose(model.score(data, y) * n, model.log_likelihood_)


def test_the_default_intervals_are_few_and_the_same_by_both_routes():
    model = excess(None).fit(X, Y)
    assert len(model.baseline_hazard_) == int(np.cbrt(Y["event"].sum()))
    assert_same_fit(piped(model).fit(X, Y)[-1], model)


@pytest.mark.filterwarnings("ignore:The excess rate is 0")
def test_a_search_finds_where_the_excess_ends():
    search = sr.CutpointSearchCV(excess(None), max_cutpoints=2, cv=2, rule="one_se")
    assert_allclose(search.fit(*cured(0, 2000, 0.2)).best_cutpoints_, [2.5], atol=0.05)


def test_a_likelihood_that_rises_for_ever_is_reported():
    with pytest.warns(ConvergenceWarning, match="only a local maximum"):
        model = excess([0.5, 1, 2, 3, 4]).fit(*cured(7, 150, 0.02))
    assert np.abs(model.coef_).max() < 1


@pytest.mark.parametrize("options", [{}, {"smoothing": 1}])
def test_a_stratum_without_excess_leaves_the_others_as_they_are(options):
    data = X.assign(half=X.index % 2, known=KNOWN * np.where(X.index % 2, 1000, 1))
    with pytest.warns(ConvergenceWarning, match="rate is 0 in .*half=1"):
        model = excess(strata="half", **options).fit(data, Y)
    assert_allclose(model.coef_, excess(**options).fit(X[::2], Y[::2]).coef_, rtol=1e-5)
    assert not model.baseline_hazard_[1].any()


@pytest.mark.parametrize("options", [{}, {"baseline": "linear"}])
def test_what_cannot_be_estimated_is_explained(options):
    with pytest.warns(UserWarning, match="'twice' cannot be told apart"):
        model = excess(**options).fit(X.assign(twice=2 * X["age"]), Y)
    assert_allclose(model.coef_[:2], excess(**options).fit(X, Y).coef_)
    with pytest.warns(UserWarning) as caught:
        model = excess(**options).fit(X.assign(known=KNOWN * 1000), Y)
    assert "0 throughout" in str([w.message for w in caught])
    assert model.summary()["se"].isna().all()
    with pytest.warns(ConvergenceWarning) as caught:
        excess(**options).fit(X.assign(known=KNOWN * (1 + 1000 * X["late"])), Y)
    assert "'late' runs to infinity" in str([w.message for w in caught])


@pytest.mark.parametrize("smoothing", [0, 2])
def test_the_whole_penalty_is_honoured_from_any_start(smoothing):
    model = excess()
    noise = np.random.default_rng(0).normal(size=(len(X), 2))
    sample = sample_of(model, X.assign(a=noise[:, 0], b=noise[:, 1]), Y)
    block = Quadratic(np.array([0, 3]), np.array([[4.0, -2], [-2, 4]]))
    penalty = Penalty(np.ones(4), np.array([3.0, 0, 40, 0]), (block,), smoothing, 4)
    likelihood, arguments = core_of(model).likelihood, (sample.data, sample.layout)
    fit = likelihood.fit(*arguments, penalty, Stopping(), None)

    def objective(point):
        moved = type(fit)(**vars(fit) | {"coef": point[:4], "log_baseline": point[4:]})
        rough = smoothing * (np.diff(point[4:]) ** 2).sum() / 2
        plain = likelihood.log_likelihood(sample.rows, sample.layout, moved)
        return plain - penalty.value(point[:4]) - rough

    point = np.append(fit.coef, fit.log_baseline)
    assert fit.coef[2] == 0
    assert all(
        objective(point + step) < objective(point) for step in 1e-4 * np.r_[np.eye(8), -np.eye(8)]
    )
    warm = likelihood.fit(*arguments, penalty, Stopping(), fit)
    assert warm.n_iter == 0
    assert_allclose(warm.coef, fit.coef, atol=1e-7)


def test_weights_the_bootstrap_and_saving():
    weight, model = X.index.to_numpy() % 3, excess([2]).fit(X, Y)
    copies = np.repeat(X.index, weight)
    repeated = excess().fit(X.loc[copies].reset_index(drop=True), Y[copies])
    assert_same_fit(excess().fit(X, Y, weight), repeated)
    quick, refitted = (
        sr.bootstrap(m, X, Y, n_resamples=4, random_state=0) for m in (model, piped(model))
    )
    assert_allclose(quick.replicates, refitted.replicates, rtol=1e-5)
    table = tabled(cov_type="model")
    drawn = sr.bootstrap(table, TABLE, CELLS["dead"], n_resamples=30, random_state=0)
    assert_allclose(drawn.standard_error, R["table"]["se"], rtol=0.4)  # 3 errors of 30 draws
    saved = pickle.dumps(model)
    assert b"_likelihoods" not in saved
    assert pickle.loads(saved).survival_table(X[:2]).equals(model.survival_table(X[:2]))


def test_bad_backgrounds_are_explained():
    death = int(np.argmax(Y["event"]))
    for value, problem in ((np.nan, "missing"), (-1, "negative")):
        with pytest.raises(ValueError, match=f"'known' .*{problem}.* row {death}"):
            excess().fit(X.assign(known=KNOWN.mask(X.index == death, value)), Y)
    assert_matches_r(excess().fit(X.assign(known=KNOWN.where(Y["event"])), Y), R["plain"])
    for model in (sr.ExcessHazard(CUTS), piped(sr.ExcessHazard(CUTS))):
        with pytest.raises(ValueError, match="no population rates.*background="):
            model.fit(X, Y)
    data = PATIENTS[["sex", "age"]]
    with pytest.raises(ValueError, match="background names others"):
        with_rates(CUTS, excess(None)).fit(data.assign(known=KNOWN), Y)
    with pytest.raises(ValueError, match="'_rate' is missing"):
        with_rates(CUTS, sr.ExcessHazard(), standard=STANDARD.query("age > 70")).fit(data, Y)
    with pytest.raises(ValueError, match="y is follow-up"):
        excess(cov_type="quasi").fit(X, Y)
    with pytest.raises(AttributeError, match="needs a fit to a table"):
        excess().fit(X, Y).goodness_of_fit()
    with pytest.raises(ValueError, match="cannot be compared"):
        sr.likelihood_ratio_test(sr.PiecewiseExpPH(CUTS).fit(X[["late"]], Y), excess().fit(X, Y))
