from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvrate as sr
from sksurvrate.datasets import load_mgus2, make_competing_risks
from tests.support import (
    R,
    assert_matches_r,
    assert_same_fit,
    fractional_counts,
    integral,
    nobody,
    piped,
)

X, Y = make_competing_risks(800, 2, random_state=0)
UNEVEN = {
    1: sr.PiecewiseExpPH([1, 4], time_effects=["x0"]),
    2: sr.PiecewiseExpPH([2.5], closed="left"),
}
PATH = {"subject": [1, 1], "start": [0, 3]}
MODEL = sr.CompetingRisks(UNEVEN).fit(X, Y)


@pytest.mark.parametrize("options", [{}, {"given": 0.5}, PATH])
def test_incidence_equals_its_integral(options):
    path = {name: value for name, value in options.items() if name != "given"}

    def density(cause, times):
        hazard = MODEL.predict_hazard(X[:2], times, cause=cause, **path)
        return hazard[0] * MODEL.predict_survival(X[:2], times, **options)[0]

    edges = [options.get("given", 0), 1, 2.5, 3, 4, 7]
    expected = [integral(partial(density, cause), edges) for cause in (1, 2)]
    assert_allclose(MODEL.predict_cumulative_incidence(X[:2], [7], **options)[0, 1:, 0], expected)


@given(st.lists(st.floats(0, 500), min_size=1, max_size=6))
def test_incidence_sums_to_one_and_ignores_the_other_times(times):
    together = MODEL.predict_cumulative_incidence(X[:3], times)
    assert_allclose(together.sum(axis=1), 1)
    assert_allclose(
        together[..., :1], MODEL.predict_cumulative_incidence(X[:3], times[:1]), atol=1e-14
    )
    assert_allclose(together[:, 0], MODEL.predict_survival(X[:3], times))


def test_cause_probabilities_are_the_limit_of_incidence():
    limit = MODEL.predict_cumulative_incidence(X[:9], [1e4])[:, 1:, 0]
    assert_allclose(MODEL.predict_cause_probability(X[:9]), limit)


def test_incidence_tends_to_aalen_johansen_as_cuts_get_fine():
    y = load_mgus2().target
    # Months are rounded, so take each event to come in the middle of its own.
    y = sr.make_target(y["duration"] - 0.5 * (y["event"] != ""), y["event"], censored="")
    errors = []
    for width in (60, 12, 1):
        model = sr.CompetingRisks(cutpoints=np.arange(width, 300, width)).fit(nobody(len(y)), y)
        errors.append(
            np.abs(
                model.predict_cumulative_incidence(nobody(1), [24, 60, 120, 240])
                - R["aalen_johansen"]
            ).max()
        )
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 5e-4


def test_cox_incidence_matches_r():
    X, y = load_mgus2(return_X_y=True)
    model = sr.CompetingRisks(sr.CoxPH("breslow")).fit(X[["age", "sex"]], y)
    man = pd.DataFrame({"age": [70], "sex": ["M"]})
    assert_allclose(
        model.predict_cumulative_incidence(man, [24, 60, 120, 240])[0],
        R["cox_incidence"],
        rtol=1e-6,
    )


@pytest.mark.parametrize("route", [clone, piped])
def test_a_shared_shape_matches_a_stacked_glm(route):
    X, y = load_mgus2(return_X_y=True)
    fitted = route(sr.CompetingRisks(cutpoints=[12, 60, 120], proportional=True)).fit(
        X[["age", "sex"]], y
    )
    assert_matches_r(fitted[-1] if route is piped else fitted, R["shared_shape"])
    hazards = np.hstack(
        [fitted.predict_hazard(X[:5], [30], cause=c) for c in ("death", "progression")]
    )
    assert_allclose(
        fitted.predict_cause_probability(X[:5]), hazards / hazards.sum(axis=1, keepdims=True)
    )


@pytest.mark.parametrize("proportional", [False, True])
def test_errors_in_closed_form(proportional):
    y = sr.make_target([1, 1, 2, 2, 4], [1, 2, 1, 1, 0])
    model = sr.CompetingRisks(cutpoints=[], proportional=proportional).fit(nobody(5), y)
    with pytest.warns(UserWarning, match="rest on the last rate"):
        assert_allclose(model.incidence_table(nobody(1), [1e3])["se"], (3 / 4 * 1 / 4 / 4) ** 0.5)
    assert_allclose(model.survival_table(nobody(1), [2])["se"], np.exp(-0.8) * 0.8 / 2)


@pytest.mark.parametrize(
    "model",
    [
        sr.CompetingRisks(UNEVEN),
        sr.CompetingRisks(sr.CoxPH("breslow")),
        sr.CompetingRisks(
            sr.PiecewiseExpPH(cov_type="robust"), cutpoints=[1, 4], proportional=True
        ),
    ],
)
def test_errors_along_a_path_agree_with_the_bootstrap(model):
    table = clone(model).fit(X, Y).incidence_table(X[:2], [2, 7], **PATH)

    def incidence(fitted):
        return fitted.predict_cumulative_incidence(X[:2], [2, 7], **PATH)[0, 1:]

    result = model.bootstrap(X, Y, n_resamples=200, statistic=incidence, random_state=0)
    assert_allclose(table["incidence"], result.estimate)
    assert_allclose(table["se"], result.standard_error, rtol=0.15)  # three errors of 200 replicates
    assert table["cause"].tolist() == [1, 1, 2, 2]


@fractional_counts
def test_causes_are_separate_weighted_fits_by_any_route():
    rng = np.random.default_rng(0)
    weight, entry = rng.uniform(0.5, 2, len(Y)), Y["duration"] * rng.choice([0, 0.5], len(Y))
    y = sr.make_target(
        Y["duration"], np.array(["none", "b", "a"])[Y["event"]], entry=entry, censored="none"
    )
    model = sr.CompetingRisks(cutpoints=4, n_jobs=2).fit(X, y, weight)
    assert_same_fit(model, piped(model).fit(X, y, competingrisks__sample_weight=weight)[-1])
    alone = sr.PiecewiseExpPH(model.cutpoints_).fit(
        X, sr.make_target(Y["duration"], Y["event"] == 2, entry=entry), weight
    )
    assert_same_fit(model.estimators_["a"], alone)
    assert_allclose(model.predict_survival(X, cause="a"), alone.predict_survival(X))
    assert_allclose(model.predict(X, cause="a"), alone.predict(X))
    assert_allclose(model.score(X, y, weight) * weight.sum(), model.log_likelihood_)
    assert model.summary().index.names == ["cause", "term"]


def test_inner_pipelines_and_searches():
    expected = sr.CompetingRisks(cutpoints=[1, 4]).fit(X, Y).predict_cumulative_incidence(X)
    inner = make_pipeline(StandardScaler(), sr.IntervalSplitter(), sr.PiecewiseExpPH())
    search = GridSearchCV(
        sr.CompetingRisks(inner), {"cutpoints": [[], [1, 4]]}, error_score="raise"
    )
    assert_allclose(sr.predict_cumulative_incidence(search.fit(X, Y), X), expected, rtol=1e-6)
    regressor = sr.CompetingRisks(sr.HazardRegressor(PoissonRegressor()), cutpoints=2).fit(X, Y)
    assert_allclose(regressor.predict_cumulative_incidence(X).sum(axis=1), 1)


@pytest.mark.parametrize(
    "options", [{}, {"proportional": True}, {"estimator": sr.CoxPH(cluster="site")}]
)
def test_a_cause_that_a_fold_lacks_keeps_its_place(options):
    data, rows = X.assign(site=X.index % 9), Y["event"] != 1
    with pytest.warns(UserWarning, match="Cause 1 has no events"):
        model = sr.CompetingRisks(cutpoints=[2], **options).fit(data[rows], Y[rows])
    incidence = model.predict_cumulative_incidence(data, [5])
    assert incidence.shape == (800, 3, 1)
    assert (incidence[:, 1] == 0).all()
    assert_allclose(incidence.sum(axis=1), 1)
    assert model.summary().loc[1].index.equals(model.summary().loc[2].index)
    with pytest.warns(UserWarning, match="Cause 1: The score is -inf"):
        assert model.score(data, Y) == -np.inf


def test_a_cause_that_a_replicate_lacks_has_incidence_zero():
    y = sr.make_target(np.arange(1, 31), ["rare"] + ["common"] * 29, censored="")
    result = sr.bootstrap(
        sr.CompetingRisks(cutpoints=[]),
        nobody(30),
        y,
        n_resamples=20,
        random_state=0,
        statistic=lambda fitted: fitted.predict_cause_probability(nobody(1))[0],
    )
    assert result.n_failed == 0
    assert result.replicates[1].min() == 0 < result.replicates[1].max()


def test_warnings_from_other_processes_name_their_cause():
    with pytest.warns(UserWarning, match="Cause [12]: 'twice'") as caught:
        sr.CompetingRisks(cutpoints=[], n_jobs=2).fit(X.assign(twice=2 * X["x0"]), Y)
    assert len(caught) == 2


def test_what_it_cannot_do_is_explained():
    with pytest.raises(ValueError, match="unknown cause 3"):
        MODEL.score(X[:2], sr.make_target([1, 2], [1, 3]))
    with pytest.raises(ValueError, match="cause='death' is not among"):
        MODEL.predict_hazard(X, cause="death")
    with pytest.raises(ValueError, match="no entry for the cause 2"):
        sr.CompetingRisks({1: sr.PiecewiseExpPH()}).fit(X, Y)
    with pytest.raises(TypeError, match="DiscreteTimeHazard"):
        sr.CompetingRisks(sr.DiscreteTimeHazard()).fit(X, Y)
    with pytest.raises(ValueError, match="for all of them or for none"):
        sr.CompetingRisks({1: sr.CoxPH(), 2: sr.PiecewiseExpPH()}).fit(X, Y).predict_mean(X)
    sites = X.assign(site=X.index % 20)
    frail = sr.CompetingRisks(sr.NestedFrailty("site"), cutpoints=[2]).fit(sites, Y)
    area = integral(partial(frail.predict_density, X[:1], cause=1), [0, 2, 3])
    assert_allclose(frail.predict_cumulative_incidence(X[:1], [3])[0, 1], area)
    assert_allclose(frail.predict_cumulative_incidence(X, frailty=1).sum(axis=1), 1)
    with pytest.raises(ValueError, match="correlated.*bootstrap"):
        sr.CompetingRisks(sr.PiecewiseExpPH(cluster="site")).fit(sites, Y).incidence_table(X[:1])


def test_eighty_proportional_causes_take_their_shares_of_the_events():
    y = sr.make_target(
        np.random.default_rng(0).exponential(size=4000), 1 + np.arange(4000) ** 2 // 200_000
    )
    model = sr.CompetingRisks(cutpoints=3, proportional=True).fit(nobody(4000), y)
    assert_allclose(
        model.predict_cause_probability(nobody(1))[0], np.bincount(y["event"])[1:] / 4000
    )


def test_a_shared_effect_and_the_causes_multiples_match_glm():
    data, y = load_mgus2(return_X_y=True)
    model = sr.CompetingRisks(cutpoints=[12, 60, 120], proportional=True, shared=["age"])
    summary, expected = model.fit(data[["age", "sex"]], y).summary(), R["shared_effect"]
    multiple = model.parameter_table().loc[("progression", "log_multiple")]
    assert_allclose([*summary["coef"], multiple["estimate"]], expected["coef"], rtol=1e-6)
    assert_allclose([*summary["se"], multiple["se"]], expected["se"], rtol=1e-6)
    assert_allclose([model.log_likelihood_, model.df_], [expected["loglik"], expected["df"]])
    with pytest.raises(ValueError, match="shared needs proportional=True"):
        sr.CompetingRisks(shared=["age"]).fit(data, y)
