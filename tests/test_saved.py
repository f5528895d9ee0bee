"""Models saved by a release keep loading, whole.

To add those of a new format or estimator, run this with the oldest dependencies, whose pickles
newer ones can read: python -m tests.test_saved
"""

import inspect
import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvrate as sr
from sksurvrate._storage import FORMAT
from sksurvrate.datasets import load_ghana_kenya, make_survival
from tests.support import CUTS, ROOT, RatesByLastColumn, overdispersed, rossi

FOLDER = ROOT / "tests/saved"
X, Y = rossi("wing", "site", "region")
CAUSES = sr.make_target(Y["duration"], np.where(Y["event"], X["wing"], "free"), censored="free")
CURED = sr.make_target(np.where(Y["event"], Y["duration"], 500), Y["event"])
FRAIL = X.assign(site=X["prio"] % 9, region=X["age"] % 3, prio=X.index % 7)
GHANA, DEATHS = load_ghana_kenya(return_X_y=True)
NAMED = GHANA.assign(age=["new", "young", "mid", "old"] * 2)
SURVEY = {"cluster": "site", "design_strata": "region"}
STEPS = sr.IntervalSplitter(2, scales={"age": [10, 30, 60]}), sr.ExposureOffset(per=1000)
BACKGROUND = X.assign(_rate=X.age * 2e-5)
RATES = sr.ExposureOffset(standard=pd.DataFrame({"fin": [0, 1], "rate": [4e-4, 5e-4]}))
EPISODES = sr.make_survival_pipeline(sr.IntervalSplitter(CUTS), RATES).fit_transform(X[["fin"]], Y)
CASES = {
    "piecewise": (sr.PiecewiseExpPH(CUTS, strata="wing", time_effects=["fin"], **SURVEY), X, Y),
    "multiplicative": (sr.MultiplicativeHazard("age", "months"), GHANA, DEATHS),
    "labelled": (sr.MultiplicativeHazard("age", "months"), NAMED, DEATHS),
    "frailty": (sr.NestedFrailty("site", "region", cutpoints=CUTS), FRAIL, Y),
    "weighted_frailty": (
        sr.NestedFrailty("site", "region", cutpoints=CUTS, cluster_weight="weight"),
        FRAIL.assign(weight=1 + FRAIL["site"] % 2),
        Y,
    ),
    "quasi": (sr.MultiplicativeHazard("age", "months", cov_type="quasi"), GHANA, DEATHS),
    "aalen_johansen": (sr.KaplanMeier(), X[["fin"]], CAUSES),
    "competing": (sr.CompetingRisks(cutpoints=[26], proportional=True), X[["fin"]], CAUSES),
    "discrete": (sr.DiscreteTimeHazard(cutpoints=[*CUTS, 52], smoothing=1), X, Y),
    "cox": (sr.CoxPH(strata="wing"), X, Y),
    "parametric": (
        sr.ParametricSurvival(cure=["fin"], time_features=["age"], cluster="site"),
        X,
        CURED,
    ),
    "smooth": (
        sr.PiecewiseExpPH(smoothing="auto", smooth_features="age", time_effects={"fin": "smooth"}),
        X,
        Y,
    ),
    "lasso": (sr.CoxPH(alpha=10, l1_ratio=1), X, Y),
    "excess": (sr.ExcessHazard(cutpoints=CUTS), BACKGROUND, Y),
    "net_survival": (sr.NetSurvival(), EPISODES, Y),
    "kaplan_meier": (sr.KaplanMeier("site"), X[["fin", "site"]], Y),
    "regressor": (sr.HazardRegressor(RatesByLastColumn()), X, Y),
    "pipeline": (sr.make_survival_pipeline(*STEPS, sr.PiecewiseExpPH()), X, Y),
    "search": (sr.CutpointSearchCV(sr.PiecewiseExpPH(), max_cutpoints=2), X, Y),
}


def results(name, model):
    """Everything numeric that the model can be asked for."""
    _, data, y = CASES[name]
    data = X[["fin"]] if name == "net_survival" else data
    rows, out = data[:2], ({"score": model.score(data, y)} if hasattr(model, "score") else {})
    curves = ["predict_survival", "survival_table", "incidence_table"] if name != "labelled" else []
    curves = curves[:1] if name == "lasso" else curves
    calls = dict.fromkeys(curves, (rows, [5, 11])) | {"summary": (), "frailty_summary": ()}
    calls |= {"smooth_summary": (), "effect_table": ("age", [20, 30])} if name == "smooth" else {}
    by_cell = [] if name == "excess" else ["predict_events"]  # its rows are not cells
    calls |= dict.fromkeys(["predict", "predict_frailty", *by_cell], (rows,))
    for method, arguments in (calls | {"baseline_table": (), "standardize": ("country",)}).items():
        if hasattr(model, method):
            out[method] = pd.DataFrame(getattr(model, method)(*arguments)).select_dtypes("number")[
                :4
            ]
    if "frailty_summary" in out:  # a column that is newer than the stored results
        out["frailty_summary"] = out["frailty_summary"].drop(columns="kendall_tau")
    return {method: np.ravel(value).tolist() for method, value in out.items()}


def test_every_kind_of_model_is_saved_in_the_current_format():
    assert {path.stem for path in FOLDER.glob(f"format{FORMAT}/*.joblib")} == set(CASES)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.joblib")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
@overdispersed
def test_a_saved_model_gives_what_it_gave(path):
    model, name = joblib.load(path), path.stem
    expected = json.loads((path.parent / "results.json").read_text())[name]
    found = results(name, model)
    for method, values in expected.items():
        assert_allclose(found[method], values, rtol=1e-9, err_msg=method)
    first = "score" if "score" in found else "predict_survival"
    assert_allclose(results(name, clone(model).fit(*CASES[name][1:]))[first], found[first], 1e-6)


@pytest.mark.parametrize("name", CASES)
def test_a_pickle_names_no_private_class_and_no_pandas_object(name):
    saved = pickle.dumps(clone(CASES[name][0]).fit(*CASES[name][1:]))
    assert [
        part
        for part in (b"._inputs", b"._numerics", b"._design", b"._likelihoods", b"pandas", b"scipy")
        if part in saved
    ] == []


def test_a_model_does_not_grow_with_its_rows():
    small, large = (
        pickle.dumps(sr.PiecewiseExpPH(3).fit(*make_survival(n, random_state=0)))
        for n in (300, 30_000)
    )
    assert len(large) <= len(small)


@pytest.mark.parametrize("name", CASES)
def test_a_state_has_the_format_and_may_lack_a_newer_parameter(name):
    model = CASES[name][0]
    state, (*_, last) = model.__getstate__(), inspect.signature(type(model)).parameters.values()
    assert state["_sksurvrate_format"] == FORMAT
    del state[last.name]
    loaded = object.__new__(type(model))
    loaded.__setstate__(state)
    assert loaded.get_params()[last.name] == last.default


def test_a_later_format_is_refused():
    state = sr.PiecewiseExpPH().__getstate__() | {"_sksurvrate_format": FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade sksurvrate"):
        sr.PiecewiseExpPH().__setstate__(state)


if __name__ == "__main__":
    folder = FOLDER / f"format{FORMAT}"
    folder.mkdir(exist_ok=True)
    index = folder / "results.json"
    known = json.loads(index.read_text()) if index.exists() else {}
    for name in CASES.keys() - known.keys():  # what is there is never rewritten
        model = clone(CASES[name][0]).fit(*CASES[name][1:])
        joblib.dump(model, folder / f"{name}.joblib")
        known[name] = results(name, model)
    index.write_text(json.dumps(known, sort_keys=True) + "\n")
