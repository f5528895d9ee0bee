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
X = pd.DataFrame(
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
MODELS = [
    sr.PiecewiseExpPH(CUTS, cluster="site"),
    sr.MultiplicativeHazard(cutpoints=CUTS),
    sr.NestedFrailty("site", cutpoints=CUTS),
    sr.CompetingRisks(cutpoints=CUTS),
    sr.DiscreteTimeHazard(cutpoints=CUTS),
    sr.CoxPH(cutpoints=CUTS),
    sr.HazardRegressor(TREE, cutpoints=CUTS),
    sr.ParametricSurvival("lognormal"),
    Rayleigh(cluster="site"),
]


@pytest.fixture(params=MODELS, ids=lambda model: type(model).__name__)
def estimator(request):
    return request.param


@pytest.fixture(params=[clone, piped], ids=["direct", "pipeline"])
def route(request):
    return request.param


@pytest.fixture
def model(estimator, route):
    return route(estimator)


def curves(model, X, y):
    return model.fit(X, y).predict_survival(X, TIMES)


def from_csv(text, **options):
    data = pd.read_csv(io.BytesIO(text.encode()), **options)
    return data.drop(columns=["time", "event"], errors="ignore"), data


def as_polars(frame):
    return pl.DataFrame({name: column.tolist() for name, column in frame.items()})


FRAME_Y = pd.DataFrame({"time": DURATION, "event": EVENT})
ODD = pd.Index(["a", "b"] * 120)
SAME = {
    "nullable": lambda: (X.convert_dtypes(), FRAME_Y.convert_dtypes()),
    "arrow": lambda: (
        X.convert_dtypes(dtype_backend="pyarrow"),
        FRAME_Y.convert_dtypes(dtype_backend="pyarrow"),
    ),
    "object": lambda: (X.astype(object), FRAME_Y.astype(object)),
    "categorical": lambda: (
        X.assign(wing=pd.Categorical(X["wing"], ["attic", "east", "north", "west"])),
        Y,
    ),
    "arrow-dictionary": lambda: (
        X.assign(wing=pd.arrays.ArrowExtensionArray(pa.array(X["wing"].astype("category")))),
        Y,
    ),
    "polars": lambda: (as_polars(X), as_polars(FRAME_Y)),
    "polars-enum": lambda: (as_polars(X).cast({"wing": pl.Enum(["east", "north", "west"])}), Y),
    "polars-categorical": lambda: (as_polars(X).cast({"wing": pl.Categorical}), Y),
    "float32": lambda: (X.astype({"dose": "float32"}), FRAME_Y.astype("float32")),
    "timedelta": lambda: (X, sr.make_target(pd.to_timedelta(DURATION, "D"), EVENT, unit="days")),
    "odd-index": lambda: (X.set_axis(ODD), FRAME_Y.set_axis(ODD)),
    "scikit-survival": lambda: (X, Y.astype([("status", bool), ("days", float)])),
    "rounding": lambda: (X, sr.make_target(np.round(DURATION * 10) * 0.1, EVENT)),
    "shifted": lambda: (X.assign(dose=X["dose"] * 1e3 + 1e6), Y),
    "spreadsheet": lambda: (
        from_csv(
            "\ufeff" + X.to_csv(index=False, sep=";", decimal=",") + "\n\n", sep=";", decimal=","
        )[0],
        Y,
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_give_the_same_result(model, form):
    assert_allclose(curves(model, *SAME[form]()), curves(model, X, Y), rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_any_unit_of_time_gives_the_same_result(estimator, route, unit):
    scaled = route(with_cuts(estimator, CUTS * unit))
    scaled.fit(X, sr.make_target(DURATION * unit, EVENT))
    assert_allclose(
        scaled.predict_survival(X, TIMES * unit), curves(clone(estimator), X, Y), rtol=1e-6
    )


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, np.ndarray.tolist])
def test_arrays_name_columns_by_position(estimator, route, container):
    frame = X[["site", "dose"]]
    by_position = clone(estimator)
    if getattr(estimator, "cluster", None):
        by_position.set_params(cluster=0)
    expected = curves(clone(estimator), frame, Y)
    assert_allclose(curves(route(by_position), container(frame.to_numpy()), Y), expected, rtol=1e-6)


def test_the_callers_data_are_never_written_to(estimator, route):
    array, y = X[["site", "dose"]].to_numpy(copy=True), Y.copy()
    array.flags.writeable = y.flags.writeable = False
    frame = pd.DataFrame(array, columns=["site", "dose"], copy=False)
    assert np.isfinite(route(estimator).fit(frame, y).score(frame, y))
    assert list(frame.columns) == ["site", "dose"]
    assert isinstance(frame.index, pd.RangeIndex)


def spoil(name, value, row=5):
    return X.assign(**{name: X[name].astype(object).mask(X.index == row, value)})


DATES = pd.Series(pd.date_range("2020-01-01", periods=len(X)))
BAD_X = {
    "missing number": (X.assign(dose=X["dose"].mask(X.index == 5)), "'dose' has a missing.*row 5"),
    "missing nullable": (spoil("dose", pd.NA).convert_dtypes(), "'dose' has a missing.*row 5"),
    "missing level": (spoil("wing", None), "'wing' has a missing.*row 5"),
    "blank level": (spoil("wing", " "), "'wing' has a missing.*row 5"),
    "infinite": (X.assign(dose=X["dose"].mask(X.index == 5, np.inf)), "'dose' is infinite.*row 5"),
    "dot for missing": (spoil("dose", "."), r"'dose'.*row 5 \('.'\).*na_values"),
    "decimal comma": (
        from_csv(X.to_csv(index=False, sep=";", decimal=","), sep=";")[0],
        "'dose'.*decimal=','",
    ),
    "semicolons": (from_csv(X.to_csv(index=False, sep=";"))[0], "sep=';'"),
    "dates": (X.assign(born=DATES), "'born' holds dates"),
    "written dates": (X.assign(born=DATES.dt.strftime("%d/%m/%Y")), "'born' holds dates as text"),
    "timedeltas": (X.assign(wait=DATES - DATES[0]), "'wait' holds timedeltas"),
    "id": (X.assign(person=[f"p{i}" for i in X.index]), "'person' has 240 levels.*id"),
    "case": (spoil("wing", "East"), "'East' and 'east'"),
    "Unicode form": (spoil("wing", "\uff45ast"), "'east' and '\uff45ast'.*normalize"),
    "space": (spoil("wing", "east "), "'east' and 'east '"),
    "repeated name": (X.rename(columns={"male": "dose"}), "more than one column named 'dose'"),
    "too short": (X[1:], "239 rows but y has 240"),
    "lazy": (as_polars(X).lazy(), "collect"),
    "one column": (X["dose"], "Reshape your data"),
}


@pytest.mark.parametrize("flaw", BAD_X)
def test_a_flaw_in_x_is_named(estimator, model, flaw):
    data, message = BAD_X[flaw]
    if flaw.startswith(("missing", "blank")) and get_tags(estimator).input_tags.allow_nan:
        assert np.isfinite(model.fit(data, Y).predict(data)).all()
        return
    with pytest.raises(TypeError if flaw == "lazy" else ValueError, match=message):
        model.fit(data, Y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (from_csv(X.to_csv())[0], "'Unnamed: 0'.*index_col=0"),
        (X.assign(months=DURATION), "'months' is the same as the duration"),
        (X.assign(died=EVENT * 1), "'died' is the same as the events"),
    ],
)
def test_a_stray_column_is_pointed_out(model, data, message):
    with pytest.warns(UserWarning) as caught:
        model.fit(data, Y)
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_times_before_the_curves_start_are_pointed_out(model):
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
def test_a_flaw_in_y_is_named(model, flaw):
    y, message = BAD_Y[flaw]
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)


def test_rs_coding_points_to_censored(estimator, route):
    one_cause = not isinstance(estimator, sr.CompetingRisks)
    with pytest.raises(ValueError, match="censored=1") if one_cause else nullcontext():
        route(estimator).fit(X, sr.make_target(DURATION, EVENT + 1))
    declared = sr.make_target(DURATION, EVENT + 1, censored=1)
    assert_allclose(curves(route(estimator), X, declared), curves(route(estimator), X, Y))


def test_new_rows_may_lack_levels_but_not_bring_them(model):
    west = X["wing"] == "west"
    assert_allclose(model.fit(X, Y).predict(X[west][X.columns[::-1]]), model.predict(X)[west])
    with pytest.raises(ValueError, match="unseen level.*'south'"):
        model.predict(X.assign(wing="south"))
    with pytest.raises(ValueError, match="lacks the column 'dose'"):
        model.predict(X.drop(columns="dose"))


@pytest.mark.parametrize("argument", ["given", "start", "subject"])
def test_what_goes_with_the_rows_obeys_the_index_rule(model, argument):
    options = {"subject": np.arange(3), "start": np.zeros(3)} if argument != "given" else {}
    options[argument] = pd.Series([0, 1, 2], [2, 1, 0])
    with pytest.raises(ValueError, match=f"indexes of X and {argument} disagree"):
        model.fit(X, Y).predict_survival(X[:3], [5], **options)


def test_no_rows_get_no_predictions(model):
    assert model.fit(X, Y).predict(X[:0]).shape == (0,)
    assert model.predict_survival(X[:0], TIMES).shape == (0, 3)


def test_weights_obey_the_index_rule_through_a_pipeline():
    weight, pipe = pd.Series(1.0, X.index[::-1]), piped(sr.PiecewiseExpPH(CUTS))
    for task in (
        lambda: pipe.fit(X, Y, piecewiseexpph__sample_weight=weight),
        lambda: pipe.fit(X, Y).score(X, Y, weight),
        lambda: pipe.fit(X, Y).survival_table(X, average=True, sample_weight=weight),
    ):
        with pytest.raises(ValueError, match="indexes of X and sample_weight disagree"):
            task()


def test_an_arrow_dictionary_keeps_its_order():
    wing = pa.array(pd.Categorical(X["wing"], ["west", "north", "east"]))
    model = sr.PiecewiseExpPH(CUTS).fit(pd.DataFrame({"w": pd.arrays.ArrowExtensionArray(wing)}), Y)
    assert model.coef_names_.tolist() == ["w[north]", "w[east]"]


def test_no_covariates_is_a_model(estimator, route):
    data = X[["site"] if getattr(estimator, "cluster", None) else []]
    survival = curves(route(estimator), data, Y)
    assert (survival == survival[0]).all()
    if not isinstance(estimator, Rayleigh):  # whose shape is far from these data's
        assert_allclose(survival[:, 0], (DURATION > 0.3).mean(), atol=0.04)


def test_troubled_coefficients_are_named(estimator, route):
    if isinstance(estimator, sr.HazardRegressor):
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
        (pd.Series(1.0, X.index[::-1]), "indexes of X and sample_weight"),
        ("wt", r"Pass data\['wt'\]"),
        (1.0 - EVENT, "no event"),
    ],
)
def test_a_flaw_in_the_weights_is_named(estimator, weight, message):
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
        ({"cluster": X["site"]}, "name or position"),
        ({"reference": {"wing": "south"}}, "'south'.*'east'"),
        ({"reference": {"dose": 0}}, "categorical_features"),
        ({"interactions": ("dose", "wing")}, "list of tuples"),
        ({"time_effects": {"dose": "cubic"}}, "'interval', 'linear', 'log'"),
        ({"alpha": -1}, "non-negative"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sr.PiecewiseExpPH(**options).fit(X, Y)


def test_a_byte_order_mark_in_a_name_is_explained():
    data = from_csv("\ufeff" + X[["site", "dose"]].to_csv(index=False), encoding="latin-1")[0]
    with pytest.raises(ValueError, match="utf-8-sig"):
        sr.PiecewiseExpPH(cluster="site").fit(data, Y)


def test_declared_factors_are_taken_at_their_word():
    data = pd.DataFrame({"code": X["wing"].map({"east": "01", "north": "02", "west": "10"})})
    data["gene"], data["grade"] = np.where(X["male"], "Aa", "aa"), X["site"] % 2 + 1.0
    model = sr.PiecewiseExpPH(categorical_features=list(data), reference={"grade": 2}).fit(data, Y)
    assert list(model.coef_names_) == ["code[02]", "code[10]", "gene[aa]", "grade[1]"]
    assert_allclose(model.predict(data.astype({"grade": int})), model.predict(data))
