import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose

import sksurvrate as sr
from sksurvrate.datasets import load_mgus2, make_competing_risks
from sksurvrate.metrics import calibration_table
from sksurvrate.plot import CalibrationDisplay
from tests.support import ROOT, piped, rossi

R = json.loads((ROOT / "tests/reference/metrics.json").read_text())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_matches_survfit_within_groups():
    data = load_mgus2().frame
    band = 0.1 + np.digitize(data["age"], [60, 70, 80]) / 10
    death, weight = sr.make_target(data["futime"], data["death"]), 1 + np.arange(len(data)) % 5 / 4
    state = np.where(data["pstat"], 1, 2 * data["death"])
    causes = sr.make_target(data["ptime"].where(state == 1, data["futime"]), state)
    tables = {
        "calibration": calibration_table(death, band, 60),
        "calibration_weighted": calibration_table(death, band, 60, sample_weight=weight),
        "calibration_cause": calibration_table(causes, band, 60, cause=1),
    }
    for name, table in tables.items():
        assert_allclose(table["predicted"], [0.1, 0.2, 0.3, 0.4])
        assert_allclose(table[list(R[name])], pd.DataFrame(R[name]), err_msg=name)


def test_without_censoring_it_is_the_share_in_each_decile():
    rng = np.random.default_rng(0)
    rate = rng.lognormal(size=1000)
    time, predicted = rng.exponential(1 / rate), np.exp(-rate)
    y = sr.make_target(np.minimum(time, 1), time <= 1)
    table = calibration_table(y, predicted, 1)
    rows = pd.DataFrame({"predicted": predicted, "observed": time > 1})
    expected = rows.groupby(pd.qcut(predicted, 10, labels=False)).mean()
    assert_allclose(table[list(expected)], expected)
    assert_allclose(table["se"] ** 2, expected["observed"] * (1 - expected["observed"]) / 100)
    assert_allclose(table["events"], table["n"] * (1 - table["observed"]))


@pytest.mark.filterwarnings("ignore:Nobody in the groups")
@given(
    st.lists(st.tuples(*[st.integers(0, top) for top in (4, 2, 5, 3)]), max_size=15),
    st.sampled_from([None, 1]),
)
def test_whole_weights_are_repeated_rows(rows, cause):
    time, event, fifths, weight = np.array([(3, 1, 2, 1), *rows]).T
    y, copies = sr.make_target(time, event), np.repeat(np.arange(len(time)), weight)
    weighted = calibration_table(y, fifths / 5, 3, n_bins=3, cause=cause, sample_weight=weight)
    repeated = calibration_table(y[copies], fifths[copies] / 5, 3, n_bins=3, cause=cause)
    assert_allclose(weighted, repeated, atol=1e-12)


def test_a_group_that_is_not_followed_so_long_is_unknown_unless_all_of_it_ended():
    y = sr.make_target([1, 2, 1, 2, 1, 9], [1, 1, 1, 0, 1, 0])
    with pytest.warns(UserWarning, match="groups 1 is followed up to time 5"):
        table = calibration_table(y, np.repeat([0.1, 0.2, 0.3], 2), 5)
    assert_allclose(table["observed"], [0, np.nan, 0.5])
    assert table["upper"].isna().tolist() == [True, True, False]


def test_what_cannot_be_tabulated_is_explained():
    y, half = sr.make_target([1, 2]), pd.Series([0.5, 0.5])
    for arguments, message in [
        ({"time": 3}, "Nobody is followed"),
        ({"time": [1, 2]}, "time must be"),
        ({"n_bins": 0}, "n_bins"),
        ({"y_pred": half + 1}, "probabilities"),
        ({"sample_weight": half[::-1]}, "indexes"),
        ({"cause": 2}, "not among"),
    ]:
        with pytest.raises(ValueError, match=message):
            calibration_table(y, **{"y_pred": half, "time": 1} | arguments)


def legend(display):
    display.figure_.canvas.draw()
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_the_display_draws_the_table_and_overlays_models():
    X, y = rossi()
    model = piped(sr.PiecewiseExpPH([26])).fit(X, y)
    first = CalibrationDisplay.from_estimator(model, X, y, 52, n_bins=4, name="piecewise")
    survival = model.predict_survival(X, [52])
    table = calibration_table(y, survival, 52, n_bins=4)
    assert_allclose(first.ax_.lines[-1].get_xydata(), table[["predicted", "observed"]])
    other = CalibrationDisplay.from_predictions(y, survival / 2, 52, name="halved", ax=first.ax_)
    assert legend(other) == ["perfect calibration", "piecewise", "halved"]
    assert other.ax_.get_xlabel() == "Predicted survival at time 52"
    low, high = other.ax_.get_xlim()
    assert low < other.table["predicted"].min() < table["upper"].max() < high
    with pytest.raises(ValueError, match="indexes"):
        CalibrationDisplay.from_estimator(model, X, pd.DataFrame(y)[::-1], 52)


def test_the_display_has_a_line_for_each_cause():
    X, y = make_competing_risks(random_state=0)
    model = sr.CompetingRisks(cutpoints=2).fit(X, y)
    display = CalibrationDisplay.from_estimator(model, X, y, 5)
    assert legend(display) == ["perfect calibration", "1", "2"]
    table = calibration_table(y, model.predict_cumulative_incidence(X, [5]), 5, cause=2)
    assert_allclose(display.table.query("cause == 2")[list(table)], table)


def test_aalen_johansen_curves_are_calibrated_to_their_own_data():
    X, y = load_mgus2(return_X_y=True)
    model = sr.KaplanMeier().fit(X[["sex"]], y)
    table = CalibrationDisplay.from_estimator(model, X[["sex"]], y, 120).table
    assert table["cause"].tolist() == ["death", "death", "progression", "progression"]
    assert_allclose(table["predicted"], table["observed"])
