"""The input rules, for every estimator by both routes."""

import io
import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import get_tags

import sksurvrate as sr
from sksurvrate.datasets import make_nested_frailty
from tests.support import piped, with_cuts
from tests.toy import Rayleigh

CUTS, TIMES = np.array([0.3, 2.1, 10]), np.array([0.3, 1.5, 6])
DATA, RAW = make_nested_frailty(20, 1, 12, hazards=[0.5, 0.1, 0.2], random_state=0)
TABLE = pd.DataFrame(
    {
        "dose": DATA["x0"].round(1),
        "wing": np.array(["east", "north", "west"])[DATA.index % 3],
        "male": DATA["x1"] > 0,
        "site": DATA["cluster"],
    }
)
DURATION, EVENT = np.ceil(RAW["duration"] * 10) / 10, RAW["event"]
Y = sr.make_target(DURATION, EVENT)
TREE = DecisionTreeRegressor(criterion="poisson", min_samples_leaf=60, random_state=0)
BY_GROUP = (sr.KaplanMeier, sr.NetSurvival)
MODELS = [
    sr.PiecewiseExpPH(CUTS, cluster="site"),
    sr.MultiplicativeHazard(cutpoints=CUTS),
    sr.NestedFrailty("site", cutpoints=CUTS),
    sr.CompetingRisks(cutpoints=CUTS),
    sr.DiscreteTimeHazard(cutpoints=CUTS),
    sr.CoxPH(cutpoints=CUTS),
    sr.HazardRegressor(TREE, cutpoints=CUTS),
    sr.ParametricSurvival("lognormal"),
    sr.ExcessHazard(CUTS, background="known"),
    sr.KaplanMeier("site"),
    sr.NetSurvival(cluster="site"),
    Rayleigh(cluster="site"),
]


@pytest.fixture(params=MODELS, ids=lambda model: type(model).__name__)
def estimator(request):
    return request.param


@pytest.fixture(params=[clone, piped], ids=["direct", "pipeline"])
def route(request, estimator):
    if not isinstance(estimator, sr.NetSurvival):
        return request.param
    if request.param is clone:
        pytest.skip("it takes only episodes")
    return with_known_rates


def with_known_rates(model, unit=1):
    rates = pd.DataFrame({"_time": [0, CUTS[0] * unit], "rate": np.array([0.01, 0.02]) / unit})
    offset = sr.ExposureOffset(standard=rates)
    return sr.make_survival_pipeline(sr.IntervalSplitter(CUTS * unit), offset, clone(model))


@pytest.fixture
def X(estimator):
    """The table, with any known rates, and with two doses if each value gets its own curve."""
    if isinstance(estimator, sr.ExcessHazard):
        return TABLE.assign(known=0.01 + 0.01 * TABLE["male"])
    if isinstance(estimator, BY_GROUP):
        return TABLE.assign(dose=0.5 + (TABLE["dose"] > 0))
    return TABLE


def named_columns(estimator):
    """The column that each of an estimator's parameters names."""
    names = {role: getattr(estimator, role, None) for role in ("cluster", "background")}
    return {role: name for role, name in names.items() if name}


def numeric(X):
    return X.filter(["site", "dose", "known"])


def risks(model, X):
    """`predict`, or survival for NetSurvival, which has no risk score."""
    return model.predict(X) if hasattr(model, "predict") else model.predict_survival(X, [1])[:, 0]


@pytest.fixture
def model(estimator, route):
    return route(estimator)


def curves(model, X, y):
    return model.fit(X, y).predict_survival(X, TIMES)


PLAIN_CURVES = {}


@pytest.fixture
def plain_curves(estimator, route, X):
    """Those from the plain table, fitted once for each estimator and route."""
    if (estimator, route) not in PLAIN_CURVES:
        PLAIN_CURVES[estimator, route] = curves(route(estimator), X, Y)
    return PLAIN_CURVES[estimator, route]


def from_csv(text, **options):
    data = pd.read_csv(io.BytesIO(text.encode()), **options)
    return data.drop(columns=["time", "event"], errors="ignore"), data


def as_polars(frame):
    return pl.DataFrame({name: column.tolist() for name, column in frame.items()})


FRAME_Y = pd.DataFrame({"time": DURATION, "event": EVENT})
ODD = pd.Index(["a", "b"] * 120)
SAME = {
    "nullable": lambda X: (X.convert_dtypes(), FRAME_Y.convert_dtypes()),
    "arrow": lambda X: (
        X.convert_dtypes(dtype_backend="pyarrow"),
        FRAME_Y.convert_dtypes(dtype_backend="pyarrow"),
    ),
    "object": lambda X: (X.astype(object), FRAME_Y.astype(object)),
    "categorical": lambda X: (
        X.assign(wing=pd.Categorical(X["wing"], ["attic", "east", "north", "west"])),
        Y,
    ),
    "arrow-dictionary": lambda X: (
        X.assign(wing=pd.arrays.ArrowExtensionArray(pa.array(X["wing"].astype("category")))),
        Y,
    ),
    "polars": lambda X: (as_polars(X), as_polars(FRAME_Y)),
    "polars-enum": lambda X: (as_polars(X).cast({"wing": pl.Enum(["east", "north", "west"])}), Y),
    "polars-categorical": lambda X: (as_polars(X).cast({"wing": pl.Categorical}), Y),
    "float32": lambda X: (X.astype({"dose": "float32"}), FRAME_Y.astype("float32")),
    "timedelta": lambda X: (X, sr.make_target(pd.to_timedelta(DURATION, "D"), EVENT, unit="days")),
    "odd-index": lambda X: (X.set_axis(ODD), FRAME_Y.set_axis(ODD)),
    "scikit-survival": lambda X: (X, Y.astype([("status", bool), ("days", float)])),
    "rounding": lambda X: (X, sr.make_target(np.round(DURATION * 10) * 0.1, EVENT)),
    "shifted": lambda X: (X.assign(dose=X["dose"] * 1e3 + 1e6), Y),
    "spreadsheet": lambda X: (
        from_csv(
            "\ufeff" + X.to_csv(index=False, sep=";", decimal=",") + "\n\n", sep=";", decimal=","
        )[0],
        Y,
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_give_the_same_result(model, form, X, plain_curves):
    assert_allclose(curves(model, *SAME[form](X)), plain_curves, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_any_unit_of_time_gives_the_same_result(estimator, route, unit, X):
    if isinstance(estimator, sr.NetSurvival):
        scaled, expected = route(estimator, unit), curves(route(estimator), X, Y)
    else:
        scaled, expected = route(with_cuts(estimator, CUTS * unit)), curves(clone(estimator), X, Y)
    X = X.assign(known=X["known"] / unit) if "known" in X else X
    scaled.fit(X, sr.make_target(DURATION * unit, EVENT))
    assert_allclose(scaled.predict_survival(X, TIMES * unit), expected, rtol=1e-6)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, np.ndarray.tolist])
def test_arrays_name_columns_by_position(estimator, route, container, X):
    frame, by_position = numeric(X), clone(estimator)
    for role, name in named_columns(estimator).items():
        by_position.set_params(**{role: frame.columns.get_loc(name)})
    by_name = route(estimator) if isinstance(estimator, sr.NetSurvival) else clone(estimator)
    expected = curves(by_name, frame, Y)
    assert_allclose(curves(route(by_position), container(frame.to_numpy()), Y), expected, rtol=1e-6)


def test_the_callers_data_are_never_written_to(estimator, route, X):
    array, names, y = numeric(X).to_numpy(copy=True), list(numeric(X)), Y.copy()
    array.flags.writeable = y.flags.writeable = False
    frame = pd.DataFrame(array, columns=names, copy=False)
    model = route(estimator).fit(frame, y)
    judged = risks(model, frame) if isinstance(estimator, BY_GROUP) else model.score(frame, y)
    assert np.isfinite(judged).all()
    assert list(frame.columns) == names
    assert isinstance(frame.index, pd.RangeIndex)


def spoil(X, name, value, row=5):
    return X.assign(**{name: X[name].astype(object).mask(X.index == row, value)})


DATES = pd.Series(pd.date_range("2020-01-01", periods=len(TABLE)))
BAD_X = {
    "missing number": (
        lambda X: X.assign(dose=X["dose"].mask(X.index == 5)),
        "'dose' has a missing.*row 5",
    ),
    "missing nullable": (
        lambda X: spoil(X, "dose", pd.NA).convert_dtypes(),
        "'dose' has a missing.*row 5",
    ),
    "missing level": (lambda X: spoil(X, "wing", None), "'wing' has a missing.*row 5"),
    "blank level": (lambda X: spoil(X, "wing", " "), "'wing' has a missing.*row 5"),
    "infinite": (
        lambda X: X.assign(dose=X["dose"].mask(X.index == 5, np.inf)),
        "'dose' is infinite.*row 5",
    ),
    "dot for missing": (lambda X: spoil(X, "dose", "."), r"'dose'.*row 5 \('.'\).*na_values"),
    "decimal comma": (
        lambda X: from_csv(X.to_csv(index=False, sep=";", decimal=","), sep=";")[0],
        "'dose'.*decimal=','",
    ),
    "semicolons": (lambda X: from_csv(X.to_csv(index=False, sep=";"))[0], "sep=';'"),
    "dates": (lambda X: X.assign(born=DATES), "'born' holds dates"),
    "written dates": (
        lambda X: X.assign(born=DATES.dt.strftime("%d/%m/%Y")),
        "'born' holds dates as text",
    ),
    "timedeltas": (lambda X: X.assign(wait=DATES - DATES[0]), "'wait' holds timedeltas"),
    "id": (lambda X: X.assign(person=[f"p{i}" for i in X.index]), "'person' has 240 levels.*id"),
    "case": (lambda X: spoil(X, "wing", "East"), "'East' and 'east'"),
    "Unicode form": (lambda X: spoil(X, "wing", "\uff45ast"), "'east' and '\uff45ast'.*normalize"),
    "space": (lambda X: spoil(X, "wing", "east "), "'east' and 'east '"),
    "repeated name": (
        lambda X: X.rename(columns={"male": "dose"}),
        "more than one column named 'dose'",
    ),
    "too short": (lambda X: X[1:], "239 rows but y has 240"),
    "lazy": (lambda X: as_polars(X).lazy(), "collect"),
    "one column": (lambda X: X["dose"], "Reshape your data"),
}


@pytest.mark.parametrize("flaw", BAD_X)
def test_a_flaw_in_x_is_named(estimator, model, flaw, X):
    flawed, message = BAD_X[flaw]
    data = flawed(X)
    if flaw.startswith(("missing", "blank")) and get_tags(estimator).input_tags.allow_nan:
        assert np.isfinite(model.fit(data, Y).predict(data)).all()
        return
    if isinstance(estimator, BY_GROUP) and flaw in ("dot for missing", "decimal comma"):
        pytest.skip("text names a group as well as a number does")
    if isinstance(estimator, BY_GROUP) and flaw in ("dates", "written dates", "timedeltas", "id"):
        with pytest.warns(UserWarning, match="240 groups of 240 rows"):
            model.fit(data, Y)
        return
    with pytest.raises(TypeError if flaw == "lazy" else ValueError, match=message):
        model.fit(data, Y)
    with pytest.raises(NotFittedError):
        risks(model, X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("widened", "message"),
    [
        (lambda X: from_csv(X.to_csv())[0], "'Unnamed: 0'.*index_col=0"),
        (lambda X: X.assign(months=DURATION), "'months' is the same as the duration"),
        (lambda X: X.assign(died=EVENT * 1), "'died' is the same as the events"),
    ],
)
def test_a_stray_column_is_pointed_out(estimator, route, widened, message, X):
    # The warning comes before the fit, which would chase an infinite coefficient to the end.
    brief = {"max_iter": 2} if hasattr(estimator, "max_iter") else {}
    model = route(clone(estimator).set_params(**brief))
    with pytest.warns(UserWarning) as caught:
        model.fit(widened(X), Y)
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_times_before_the_curves_start_are_pointed_out(model, X):
    with pytest.warns(UserWarning, match="before 2.1, where the curves start"):
        assert (model.fit(X, Y).predict_survival(X, [1, 2], given=2.1) == 1).all()


BAD_Y = {
    "bare": (DURATION, "make_target"),
    "negative": (FRAME_Y.assign(time=-DURATION), "negative"),
    "late entry": (FRAME_Y.assign(entry=5), "entry is after duration"),
    "no event": (FRAME_Y.assign(event=0), "no event"),
    "blank row": (FRAME_Y.astype(float).mask(FRAME_Y.index.to_series() == 9), "missing.*row 9"),
    "other index": (FRAME_Y.sample(frac=1, random_state=0), "indexes of X and y disagree"),
    "dates": (FRAME_Y.assign(time=DATES), "holds dates"),
    "other names": (FRAME_Y.rename(columns={"event": "died"}), "'time', 'died'"),
}


@pytest.mark.parametrize("flaw", BAD_Y)
def test_a_flaw_in_y_is_named(model, flaw, X):
    y, message = BAD_Y[flaw]
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)


def test_rs_coding_points_to_censored(estimator, route, X):
    outcome = pytest.raises(ValueError, match="censored=1")
    if isinstance(estimator, sr.KaplanMeier):  # it takes several causes too
        outcome = pytest.warns(UserWarning, match="censored=1")
    with nullcontext() if isinstance(estimator, sr.CompetingRisks) else outcome:
        route(estimator).fit(X, sr.make_target(DURATION, EVENT + 1))
    declared = sr.make_target(DURATION, EVENT + 1, censored=1)
    assert_allclose(curves(route(estimator), X, declared), curves(route(estimator), X, Y))


def test_new_rows_may_lack_levels_but_not_bring_them(estimator, model, X):
    west = X["wing"] == "west"
    assert_allclose(risks(model.fit(X, Y), X[west][X.columns[::-1]]), risks(model, X)[west])
    named = ", south, " if isinstance(estimator, sr.NetSurvival) else "'south'"  # in a joint key
    with pytest.raises(ValueError, match=f"unseen level.*{named}"):
        risks(model, X.assign(wing="south"))
    with pytest.raises(ValueError, match="lacks the column 'dose'"):
        risks(model, X.drop(columns="dose"))


@pytest.mark.parametrize("argument", ["given", "start", "subject"])
def test_what_goes_with_the_rows_obeys_the_index_rule(model, argument, X):
    options = {"subject": np.arange(3), "start": np.zeros(3)} if argument != "given" else {}
    options[argument] = pd.Series([0, 1, 2], [2, 1, 0])
    with pytest.raises(ValueError, match=f"indexes of X and {argument} disagree"):
        model.fit(X, Y).predict_survival(X[:3], [5], **options)


def test_no_rows_get_no_predictions(model, X):
    assert risks(model.fit(X, Y), X[:0]).shape == (0,)
    assert model.predict_survival(X[:0], TIMES).shape == (0, 3)


def test_weights_obey_the_index_rule_through_a_pipeline():
    weight, pipe = pd.Series(1.0, TABLE.index[::-1]), piped(sr.PiecewiseExpPH(CUTS))
    for task in (
        lambda: pipe.fit(TABLE, Y, piecewiseexpph__sample_weight=weight),
        lambda: pipe.fit(TABLE, Y).score(TABLE, Y, weight),
        lambda: pipe.fit(TABLE, Y).survival_table(TABLE, average=True, sample_weight=weight),
    ):
        with pytest.raises(ValueError, match="indexes of X and sample_weight disagree"):
            task()


def test_an_arrow_dictionary_keeps_its_order():
    wing = pa.array(pd.Categorical(TABLE["wing"], ["west", "north", "east"]))
    model = sr.PiecewiseExpPH(CUTS).fit(pd.DataFrame({"w": pd.arrays.ArrowExtensionArray(wing)}), Y)
    assert model.coef_names_.tolist() == ["w[north]", "w[east]"]


def test_no_covariates_is_a_model(estimator, route, X):
    data = X[list(named_columns(estimator).values())]
    survival = curves(route(estimator), data, Y)
    assert (survival == survival[0]).all()
    if not isinstance(estimator, Rayleigh):  # whose shape is far from these data's
        assert_allclose(survival[:, 0], (DURATION > 0.3).mean(), atol=0.04)


@pytest.mark.filterwarnings("ignore:A group with no more deaths than the background")
def test_troubled_coefficients_are_named(estimator, route, X):
    if isinstance(estimator, (sr.HazardRegressor, *BY_GROUP)):
        pytest.skip("it has no coefficients")
    with pytest.warns(UserWarning, match="'female'.*collinear"):
        summary = route(estimator).fit(X.assign(female=1 - X["male"]), Y).summary()
    assert_allclose(summary["coef"], [*route(estimator).fit(X, Y).summary()["coef"], 0], atol=1e-7)
    assert summary["se"].isna().tolist() == [False] * (len(summary) - 1) + [True]
    with pytest.warns(ConvergenceWarning, match="of 'spared' runs to infinity"):
        route(estimator).fit(X.assign(spared=(~EVENT & X["male"]) * 1), Y)
    hasty = clone(estimator)
    hasty.set_params(
        **({"max_iter": 1} if hasattr(hasty, "max_iter") else {"estimator": sr.CoxPH(max_iter=1)})
    )
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        route(hasty).fit(X, Y)


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (-np.ones(240), "sample_weight is negative"),
        (np.zeros(240), "zero for every row"),
        (np.ones(9), "9 rows but y has 240"),
        (pd.Series(1.0, TABLE.index[::-1]), "indexes of X and sample_weight"),
        ("wt", r"Pass data\['wt'\]"),
        (1.0 - EVENT, "no event"),
    ],
)
def test_a_flaw_in_the_weights_is_named(estimator, weight, message, X):
    if isinstance(estimator, sr.NetSurvival):
        X = with_known_rates(estimator)[:-1].fit_transform(X, Y)
    with pytest.raises(ValueError, match=message):
        clone(estimator).fit(X, Y, weight)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutpoints": [3, 1]}, "must increase"),
        ({"cutpoints": [-1, 1]}, "negative"),
        ({"cutpoints": 2.5}, "sequence of times"),
        ({"closed": "both"}, "'right', 'left'"),
        ({"strata": "Wing"}, "Did you mean 'wing'"),
        ({"cluster": TABLE["site"]}, "name or position"),
        ({"reference": {"wing": "south"}}, "'south'.*'east'"),
        ({"reference": {"dose": 0}}, "categorical_features"),
        ({"interactions": ("dose", "wing")}, "list of tuples"),
        ({"time_effects": {"dose": "cubic"}}, "'interval', 'linear', 'log'"),
        ({"alpha": -1}, "non-negative"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sr.PiecewiseExpPH(**options).fit(TABLE, Y)


def test_a_byte_order_mark_in_a_name_is_explained():
    data = from_csv("\ufeff" + TABLE[["site", "dose"]].to_csv(index=False), encoding="latin-1")[0]
    with pytest.raises(ValueError, match="utf-8-sig"):
        sr.PiecewiseExpPH(cluster="site").fit(data, Y)


def test_declared_factors_are_taken_at_their_word():
    data = pd.DataFrame({"code": TABLE["wing"].map({"east": "01", "north": "02", "west": "10"})})
    data["gene"], data["grade"] = np.where(TABLE["male"], "Aa", "aa"), TABLE["site"] % 2 + 1.0
    model = sr.PiecewiseExpPH(categorical_features=list(data), reference={"grade": 2}).fit(data, Y)
    assert list(model.coef_names_) == ["code[02]", "code[10]", "gene[aa]", "grade[1]"]
    assert_allclose(model.predict(data.astype({"grade": int})), model.predict(data))
