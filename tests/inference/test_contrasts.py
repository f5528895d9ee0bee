"""Contrasts of average curves, against closed forms, R and numerical derivatives."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import sksurvrate as sr
from tests.models.test_residuals import PERIODS, R
from tests.support import CUTS, WEIGHTS, RatesByLastColumn, jacobian, piped, rossi

MEASURES = ["difference", "risk_ratio", "mean_difference"]
TIMES = [45, 20]


def arms(X, name="fin"):
    return X.assign(**{name: 1}), X.assign(**{name: 0})


def test_two_exponentials():
    X, y = rossi()
    X, one = X[["fin"]], X[["fin"]][:1]
    totals = pd.DataFrame(y).groupby(X["fin"])[["event", "duration"]].sum()
    events, rate = totals["event"].to_numpy(), (totals["event"] / totals["duration"]).to_numpy()
    model, alive = sr.PiecewiseExpPH([]).fit(X, y), np.exp(-40 * rate)
    mean, slope = (1 - alive) / rate, 40 * rate * alive
    expected = {
        "difference": (alive, slope),
        "risk_ratio": (np.log(1 - alive), slope / (1 - alive)),
        "mean_difference": (mean, 40 * alive - mean),
    }
    for measure, (values, slopes) in expected.items():
        row = sr.survival_contrast(model, *arms(one), [40], measure=measure, level=0.9).iloc[0]
        se = np.sqrt(slopes**2 @ (1 / events))
        limits = np.diff(values) + stats.norm.ppf([0.5, 0.05, 0.95]) * se
        if measure == "risk_ratio":
            limits, se = np.exp(limits), se * row["estimate"]
        assert_allclose(row[["estimate", "lower", "upper", "se"]], [*limits, se], rtol=1e-6)


def test_standardized_risks_are_those_of_r():
    X, y = rossi()
    found = sr.survival_contrast(sr.CoxPH(ties="breslow").fit(X, y), *arms(X), [20, 50])
    expected = np.subtract(R["risks"]["untreated"], R["risks"]["treated"])
    assert_allclose(found["estimate"], expected, rtol=1e-6)


def moved(model, step):
    """A copy of the model, with the parameters of its reduced gradients moved."""
    fit, other = model._fit, copy(model)
    by_t, by_u = np.split(step, [len(fit.covariance.parameters)])
    other._fit = replace(
        fit,
        coef=fit.coef + by_t[fit.covariance.index],
        log_baseline=fit.log_baseline + by_u - fit.covariance.loading @ by_t,
        others=fit.others + by_t[len(fit.coef) :][: len(fit.others)],
    )
    return other


def from_predictions(model, populations, weight):
    """The three measures, (3, T), from the public predictions alone."""
    risks = [1 - np.average(model.predict_survival(X, TIMES), 0, weight) for X in populations]
    one, zero = (
        np.array([np.average(model.predict_mean(X, time), 0, weight) for time in TIMES])
        for X in populations
    )
    return np.array([risks[1] - risks[0], risks[0] / risks[1], one - zero])


@pytest.mark.parametrize(
    "model",
    [
        sr.PiecewiseExpPH(CUTS, time_effects=["fin"]),
        sr.PiecewiseExpPH(CUTS, strata="fin", cov_type="robust"),
        sr.CoxPH(),
        sr.CoxPH(strata="fin"),
        sr.CoxPH(cutpoints=[26], time_effects=["fin"], cov_type="robust"),
        sr.DiscreteTimeHazard(cutpoints=PERIODS),
        sr.ParametricSurvival("loglogistic"),
    ],
    ids=repr,
)
def test_errors_follow_from_the_slopes_of_the_predictions(model):
    X, y = rossi()
    model = clone(model).fit(X, sr.make_target(np.ceil(y["duration"] / 4) * 4, y["event"]))
    populations, weight, covariance = arms(X[:5]), [1, 3, 0, 2, 1], model._fit.covariance
    zero = np.zeros(covariance.width)
    slopes = jacobian(lambda step: from_predictions(moved(model, step), populations, weight), zero)
    values = from_predictions(model, populations, weight)
    for measure, value, slope in zip(MEASURES, values, slopes, strict=True):
        found = sr.survival_contrast(
            model, *populations, TIMES, measure=measure, sample_weight=weight
        )
        assert_allclose(found["estimate"], value, rtol=1e-6)
        assert_allclose(found["se"], np.sqrt(covariance.variance(slope)), rtol=1e-5)


def test_a_frailty_model_s_mean_difference_is_the_integral_of_its_difference():
    X, y = sr.datasets.load_cgd(return_X_y=True)
    model = sr.NestedFrailty("id", cutpoints=[150]).fit(X[["id", "treat"]], y)
    populations = (
        X[["id", "treat"]].drop_duplicates("treat").pipe(lambda rows: (rows[:1], rows[1:]))
    )
    found = sr.survival_contrast(model, *populations, [300], measure="mean_difference")
    assert_allclose(
        found["estimate"], np.subtract(*(model.predict_mean(X, 300) for X in populations))
    )
    # Over a short span from a late start, the area and its error are a triangle's.
    near = {"times": [200.01], "given": 200}
    height = sr.survival_contrast(model, *populations, **near)
    area = sr.survival_contrast(model, *populations, **near, measure="mean_difference")
    assert_allclose(area[["estimate", "se"]], height[["estimate", "se"]] * 0.005, rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": sr.PiecewiseExpPH([1])},
        {"estimator": sr.PiecewiseExpPH([1]), "proportional": True},
        {"estimator": sr.CoxPH()},
        {"estimator": sr.ParametricSurvival()},
    ],
    ids=["piecewise", "proportional", "cox", "weibull"],
)
def test_a_cause_s_contrasts_are_of_its_incidence(options):
    X, y = sr.datasets.make_competing_risks(200, random_state=0)
    y = sr.make_target(np.ceil(y["duration"] * 2) / 2, y["event"])
    model = sr.CompetingRisks(**options).fit(X, y)
    populations, cause = arms(X[:3], X.columns[0]), model.causes_[1]
    at, weight = np.polynomial.legendre.leggauss(12)
    at, weight = (np.arange(4)[:, None] / 2 + (at + 1) / 4).ravel(), np.tile(weight / 4, 4)

    def measures(step):
        other, steps = copy(model), np.split(step, ends[:-1]) if len(ends) > 1 else [step] * 2
        pairs = zip(model.estimators_.items(), steps, strict=True)
        other.estimators_ = {label: moved(each, own) for (label, each), own in pairs}
        one, zero = (
            other.predict_cumulative_incidence(X, [2, *at])[:, 2].mean(axis=0) for X in populations
        )
        return np.array([one[0] - zero[0], one[0] / zero[0], (one - zero)[1:] @ weight])

    covariance = model._curves(X).covariance
    ends, zero = np.cumsum([part.width for part in covariance.parts]), np.zeros(covariance.width)
    errors = np.sqrt(covariance.variance(jacobian(measures, zero)))
    for measure, value, se in zip(MEASURES, measures(zero), errors, strict=True):
        found = sr.survival_contrast(model, *populations, [2], measure=measure, cause=cause)
        assert_allclose(found[["estimate", "se"]].iloc[0], [value, se], rtol=1e-4)
    for measure in ("difference", "mean_difference"):  # what the causes take, survival loses
        each = [
            sr.survival_contrast(model, *populations, [2], measure=measure, cause=label)["estimate"]
            for label in [None, *model.causes_]
        ]
        assert_allclose(sum(each), 0, atol=1e-8)


@pytest.mark.parametrize("measure", MEASURES)
def test_pipelines_weights_and_clusters(measure):
    X, y = rossi("site")
    model = sr.PiecewiseExpPH(CUTS, cluster="site").fit(X, y)
    (one, zero), counts = arms(X[:8]), np.array([2, 0, 1, 3, 1, 1, 0, 2])
    copies = one.iloc[np.repeat(np.arange(8), counts)]
    expected = sr.survival_contrast(model, copies, zero[:5], TIMES, measure=measure)
    found = sr.survival_contrast(
        piped(model).fit(X, y), one, zero[:5], TIMES, measure=measure, sample_weight=(counts, None)
    )
    assert_allclose(found, expected, rtol=1e-6)
    if measure != "risk_ratio":
        assert_allclose(found["upper"] - found["estimate"], stats.t.ppf(0.975, 23) * found["se"])


def test_before_any_risk_and_after_certain_death():
    X, y = rossi()
    model = sr.DiscreteTimeHazard(cutpoints=PERIODS).fit(X, sr.make_target(y["duration"]))
    found = {m: sr.survival_contrast(model, *arms(X), [0, 52], measure=m) for m in MEASURES}
    assert_allclose(found["difference"][["estimate", "se"]], 0)
    assert_allclose(found["risk_ratio"]["estimate"], [np.nan, 1])
    assert found["mean_difference"]["se"][0] == 0 < found["mean_difference"]["se"][1]


def test_refusals_and_warnings():
    X, y = rossi()
    model = sr.CoxPH().fit(X, y)
    with pytest.warns(UserWarning, match="Follow-up ends at 52"):
        sr.survival_contrast(model, *arms(X), [60])
    for error, match, options in [
        (ValueError, "measure must be", {"measure": "ratio"}),
        (ValueError, "finite", {"times": [np.inf]}),
        (ValueError, "sample_weight", {"sample_weight": WEIGHTS[:5]}),
        (TypeError, "several causes", {"cause": 1}),
    ]:
        with pytest.raises(error, match=match):
            sr.survival_contrast(model, *arms(X), **{"times": [26]} | options)
    with pytest.raises(ValueError, match="Use bootstrap"):
        sr.survival_contrast(sr.HazardRegressor(RatesByLastColumn()).fit(X, y), *arms(X), [26])


@pytest.mark.parametrize("final", [sr.NetSurvival(), sr.ExcessHazard()], ids=repr)
@pytest.mark.filterwarnings("ignore:The excess rate is 0")
def test_net_curves_whose_hazard_may_be_negative(final):
    X, y = rossi("region")
    X, rates = X[["fin", "region"]], pd.DataFrame({"region": range(4), "rate": [0.004, 0.005] * 2})
    steps = sr.IntervalSplitter([6, 26, 52]), sr.ExposureOffset(standard=rates), final
    model, populations = sr.make_survival_pipeline(*steps).fit(X, y), arms(X[:2])
    values = from_predictions(model, populations, None)
    for measure, value in zip(MEASURES, values, strict=True):
        found = sr.survival_contrast(model, *populations, TIMES, measure=measure)
        assert_allclose(found["estimate"], value, rtol=1e-6)


def test_two_kaplan_meier_curves_are_independent():
    X, y = rossi()
    model, populations = sr.KaplanMeier().fit(X[["fin"]], y), arms(X[["fin"]][:1])
    one, zero = (model.survival_table(X, TIMES) for X in populations)
    found = [sr.survival_contrast(model, *populations, TIMES, measure=m) for m in MEASURES]
    assert_allclose(
        [each["estimate"] for each in found], from_predictions(model, populations, None)
    )
    assert_allclose(found[0]["se"], np.hypot(one["se"], zero["se"]))
