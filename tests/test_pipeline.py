import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.utils import get_tags

import sksurvrate as sr
from tests.support import CUTS, WEIGHTS, R, assert_matches_r, fractional_counts, piped, rossi

X, Y = rossi()
DIRECT = sr.PiecewiseExpPH(CUTS).fit(X, Y)


def around(step):
    return make_pipeline(sr.IntervalSplitter(CUTS), sr.ExposureOffset(), step, sr.PiecewiseExpPH())


def scaler(columns, **options):
    options = {"remainder": "passthrough", "verbose_feature_names_out": False} | options
    return ColumnTransformer([("scale", StandardScaler(), columns)], **options).set_output(
        transform="pandas"
    )


def test_a_transformer_between_the_steps_builds_time_varying_covariates():
    def by_interval(episodes):
        effects = {f"fin{t}": episodes["fin"] * (episodes["_time"] == t) for t in [0, *CUTS]}
        return pd.concat([pd.DataFrame(effects), episodes.drop(columns="fin")], axis=1)

    pipe = around(FunctionTransformer(by_interval)).fit(X, Y)
    assert_matches_r(pipe[-1], R["by_interval"])
    varying = sr.PiecewiseExpPH(CUTS, time_effects=["fin"]).fit(X, Y)
    assert_allclose(sr.predict_survival(pipe, X), varying.predict_survival(X))
    assert_allclose(pipe.predict(X), varying.predict(X))
    assert_allclose(pipe.score(X, Y), varying.score(X, Y))


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_column_transformers_on_either_side(output):
    X, y = rossi("wing")
    encoder = OneHotEncoder(drop="first", sparse_output=output == "default")
    before = ColumnTransformer(
        [("hot", encoder, ["wing"])], remainder="passthrough", sparse_threshold=1
    )
    steps = make_pipeline(before, sr.IntervalSplitter(CUTS), sr.ExposureOffset()).set_output(
        transform=output
    )
    pipe = make_pipeline(steps, scaler([0, 3]), sr.PiecewiseExpPH()).fit(X, y)
    assert_allclose(
        sr.predict_hazard(pipe, X), sr.PiecewiseExpPH(CUTS).fit(X, y).predict_hazard(X), rtol=1e-7
    )
    assert list(steps.get_feature_names_out()[-9:]) == list(steps.transform(X))[-9:]


def test_shuffled_episodes_are_put_back():
    pipe = around(FunctionTransformer(lambda e: e.sample(frac=1, random_state=0))).fit(X, Y)
    assert_allclose(sr.predict_cumulative_hazard(pipe, X), DIRECT.predict_cumulative_hazard(X))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        *(
            (scaler([name]), f"rescaled.*'{name}'")
            for name in ("_row", "_start", "_stop", "_time", "_exposure", "_rate", "_offset")
        ),
        (scaler(["age"], verbose_feature_names_out=True), "renamed '_row' to 'remainder___row'"),
        (scaler(["age"], remainder="drop"), "dropped their underscore columns"),
        (FunctionTransformer(np.asarray), "dropped their underscore columns"),
        (FunctionTransformer(lambda e: e.drop(columns="_stop")), "dropped or renamed '_stop'"),
        (FunctionTransformer(lambda e: e.drop(columns="_rate")), "dropped '_rate'"),
        (FunctionTransformer(lambda e: e.astype({"_interval": object})), "changed '_interval'"),
        (FunctionTransformer(lambda e: e[e["_time"] != 13]), "episodes are missing"),
        (FunctionTransformer(lambda e: e[e["_time"] < 39]), "y has it at risk from 0 to 52"),
    ],
)
def test_a_step_that_damages_the_episodes_is_named(step, message):
    with pytest.raises(ValueError, match=message):
        around(step).fit(X, Y)


def test_misused_episodes_are_explained():
    episodes = sr.IntervalSplitter(CUTS).split(X, Y)
    with pytest.raises(ValueError, match="one of them only"):
        sr.PiecewiseExpPH(CUTS).fit(episodes, Y)
    with pytest.raises(ValueError, match="Set closed on IntervalSplitter"):
        sr.PiecewiseExpPH(closed="left").fit(episodes, Y)
    with pytest.raises(ValueError, match="IntervalSplitter.transform"):
        sr.PiecewiseExpPH().fit(episodes, Y).predict_survival(episodes)


def test_scikit_learns_tools_agree_by_both_routes():
    pipe = around("passthrough")
    assert_allclose(*(cross_validate(m, X, Y)["test_score"] for m in (pipe, DIRECT)))
    assert_allclose(*(cross_val_predict(m, X, Y) for m in (pipe, DIRECT)))
    assert_allclose(
        *(
            permutation_importance(m, X, Y, random_state=0).importances
            for m in (pipe.fit(X, Y), DIRECT)
        )
    )
    search = GridSearchCV(pipe, {"intervalsplitter__cutpoints": [CUTS]}).fit(X, Y)
    restored = pickle.loads(pickle.dumps(search))
    assert_allclose(
        sr.predict_survival(restored, X, [30], given=9), DIRECT.predict_survival(X, [30], given=9)
    )


@fractional_counts
def test_weights_reach_fit_and_score_by_metadata_routing():
    expected = [
        clone(DIRECT).fit(X.iloc[a], Y[a], WEIGHTS[a]).score(X.iloc[b], Y[b], WEIGHTS[b])
        for a, b in KFold(3).split(X)
    ]
    with sklearn.config_context(enable_metadata_routing=True):
        pipe = piped(DIRECT).set_score_request(sample_weight=True)
        pipe[-1].set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        scores = cross_validate(pipe, X, Y, cv=3, params={"sample_weight": WEIGHTS})["test_score"]
        result = pipe.bootstrap(X, Y, sample_weight=WEIGHTS, n_resamples=2, random_state=0)
    assert_allclose(scores, expected)
    assert_allclose(result.estimate, clone(DIRECT).fit(X, Y, WEIGHTS).coef_)


def test_a_survival_pipeline_has_the_methods_that_its_last_step_has():
    pipe = piped(DIRECT).fit(X, Y)
    assert isinstance(clone(pipe), sr.SurvivalPipeline)
    assert not hasattr(pipe, "predict_cumulative_incidence")
    assert_allclose(pipe.predict_mean(X, 40), DIRECT.predict_mean(X, 40))
    assert_allclose(pipe.survival_table(X[:2]), DIRECT.survival_table(X[:2]))
    assert_allclose(
        pipe.predict_cumulative_hazard_function(X)[4].y, DIRECT.predict_cumulative_hazard(X)[4]
    )
    with pytest.raises(TypeError, match="PiecewiseExpPH, has no predict_cumulative_incidence"):
        sr.predict_cumulative_incidence(pipe, X)


@pytest.fixture
def no_episodes(monkeypatch):
    def refuse(*_):
        raise AssertionError("Episodes were built.")

    return lambda: monkeypatch.setattr(sr.IntervalSplitter, "_episodes", refuse)


def through_episodes(pipe):
    """The same steps, with one between them that makes the episodes necessary."""
    *steps, final = (step for _, step in clone(pipe).steps)
    return make_pipeline(*steps, FunctionTransformer(), final)


@pytest.mark.parametrize("cuts", [None, 4, CUTS])
@pytest.mark.parametrize(
    ("closed", "per", "final"),
    [
        ("right", 1000, sr.PiecewiseExpPH(time_effects=["fin"], cluster="site")),
        ("left", 1, sr.DiscreteTimeHazard(cluster="site")),
        ("left", 1, sr.CoxPH(cluster="site")),
        ("right", 12, sr.ParametricSurvival(form="ph", cluster="site")),
        ("left", 1, sr.CompetingRisks(sr.MultiplicativeHazard(cluster="site"))),
    ],
)
def test_skipping_the_episodes_changes_nothing(no_episodes, cuts, closed, per, final):
    X, y = rossi("site")
    X = X.set_axis(X.index[::-1])
    y = sr.make_target(y["duration"], y["event"], entry=(y["duration"] > 13) * (X["site"] % 2) * 13)
    steps = sr.IntervalSplitter(cuts, closed=closed), sr.ExposureOffset(per=per), clone(final)
    pipe = sr.make_survival_pipeline(*steps)
    slow = through_episodes(pipe).fit(X, y)
    expected = slow.score(X, y), slow.predict(X), sr.predict_survival(slow, X, [20, 39], given=5)
    episodes = slow[:-2].transform(X)
    no_episodes()
    pipe.fit(X, y)
    found = pipe.score(X, y), pipe.predict(X), pipe.predict_survival(X, [20, 39], given=5)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-10)
    pd.testing.assert_frame_equal(pipe.summary(), slow[-1].summary(), rtol=1e-10)
    for ours, theirs in zip(pipe, [*slow[:2], slow[-1]], strict=True):
        assert vars(ours).keys() == vars(theirs).keys()
        assert list(ours.feature_names_in_) == list(theirs.feature_names_in_)
    assert_allclose(pipe[-1].score(episodes, y), expected[0], rtol=1e-10)
    assert b"unsplit" not in pickle.dumps(pipe)


def test_searches_and_bootstraps_skip_the_episodes_too(no_episodes):
    def run(pipe):
        search = sr.CutpointSearchCV(pipe, max_cutpoints=2, cv=2).fit(X, Y)
        options = {"n_resamples": 3, "random_state": 0}
        curve = sr.bootstrap(pipe, X, Y, statistic=lambda m: m.predict(X[:2]), **options)
        coef = sr.bootstrap(pipe, X, Y, **options)
        return search.cv_results_["mean_test_score"], curve.replicates, coef.replicates

    pipe = piped(DIRECT).set_params(exposureoffset__per=100, intervalsplitter__closed="left")
    expected = run(through_episodes(pipe))
    no_episodes()
    for ours, theirs in zip(run(pipe), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-5)
    sr.bootstrap(make_pipeline(sr.IntervalSplitter(2), sr.CoxPH()), X, Y, n_resamples=2)
    GridSearchCV(pipe, {"intervalsplitter__cutpoints": [1, 2]}, error_score="raise").fit(X, Y)


def test_whatever_reads_episodes_still_gets_them(tmp_path):
    class Counting(sr.PiecewiseExpPH):
        def fit(self, X, y):
            self.seen = len(X)
            return super().fit(X, y)

    splitter, n = sr.IntervalSplitter(CUTS), len(sr.IntervalSplitter(CUTS).split(X, Y))
    # A cache that a shortcut had filled would hand on whole rows.
    sr.make_survival_pipeline(splitter, sr.PiecewiseExpPH(), memory=str(tmp_path)).fit(X, Y)
    for memory in (None, str(tmp_path)):
        assert (
            sr.make_survival_pipeline(splitter, Counting(), memory=memory).fit(X, Y)[-1].seen == n
        )
    rates = sr.make_survival_pipeline(splitter, sr.MultiplicativeHazard()).fit(X, Y)
    assert rates.predict_rate(X[:1]).shape == (4,)
    assert len(rates[:-1].fit_transform(X, Y)) == n
    late = FunctionTransformer(lambda e: e.assign(late=e["fin"] * (e["_time"] > 20)))
    inner = make_pipeline(late, sr.PiecewiseExpPH())
    causes = sr.make_survival_pipeline(splitter, sr.CompetingRisks(inner)).fit(X, Y)
    assert_allclose(causes.summary()["coef"], around(late).fit(X, Y)[-1].coef_)


def test_wrappers_take_missing_values_if_their_regressor_does():
    trees = sr.HazardRegressor(HistGradientBoostingRegressor(loss="poisson", max_iter=2))
    causes = sr.CompetingRisks(trees, cutpoints=[26])
    assert get_tags(sr.CutpointSearchCV(causes)).input_tags.allow_nan
    assert not get_tags(sr.CompetingRisks()).input_tags.allow_nan
    holed, y = X.mask(X == 20), sr.make_target(Y["duration"], Y["event"] * (1 + X["fin"]))
    with pytest.warns(UserWarning, match="Cause 2 has no events"):
        causes.fit(holed[X["fin"] == 0], y[X["fin"] == 0])
    assert not causes.predict_cumulative_incidence(holed)[:, 2].any()


@fractional_counts
def test_plain_weights_go_to_the_last_step():
    pipe = sr.make_survival_pipeline(sr.IntervalSplitter(CUTS), sr.PiecewiseExpPH())
    pipe.fit(X, Y, sample_weight=WEIGHTS)
    assert_allclose(pipe[-1].coef_, sr.PiecewiseExpPH(CUTS).fit(X, Y, WEIGHTS).coef_)
    with pytest.raises(ValueError, match="not both"):
        pipe.fit(X, Y, sample_weight=WEIGHTS, piecewiseexpph__sample_weight=WEIGHTS)
