import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sksurvrate as sr
from tests.support import ROOT

R = json.loads((ROOT / "tests/reference/surveys.json").read_text())


def made_up():
    """The births of reference/write_surveys.R."""
    i = np.arange(3000)
    since, age = i * 37 % 181, (i % 17) ** 2 * (i % 5) // 16
    dead = ((i * i + i // 7) % 13 < 2) & (age <= since)
    births = pd.DataFrame({"v021": i % 23, "v008": 1400 + i % 3, "b7": np.where(dead, age, np.nan)})
    return births.assign(
        v005=500_000 + 40_000 * (i % 23),
        b3=births["v008"] - since,
        b5=1 - dead,
        v025=1 + (i % 23 > 9),
    )


BIRTHS = made_up()


@pytest.mark.parametrize("method", ["dhs", "rates"])
def test_rates_and_errors_are_those_of_the_survey_packages_jackknife(method):
    table = sr.child_mortality(BIRTHS, periods=[0, 5, 10], method=method)
    assert table.index[[0, -1]].tolist() == [(0, "neonatal"), (5, "under_five")]
    assert_allclose(table["rate"], R[method]["rate"], rtol=1e-9)
    assert_allclose(table["se"], R[method]["se"], rtol=1e-9)
    assert table.eval("0 < lower < rate < upper").all()


def test_a_stata_file_with_labels_in_upper_case():
    file, small = io.BytesIO(), {"b3": "int16", "v008": "int16", "v005": "int32", "b5": "int8"}
    labels = {"V025": {1: "urban", 2: "rural"}, "B5": {0: "No", 1: "Yes"}}
    labels["V021"] = {k: f"village {k}" for k in range(23)}
    BIRTHS.astype(small).rename(columns=str.upper).to_stata(file, value_labels=labels)
    file.seek(0)
    table = sr.child_mortality(pd.read_stata(file), by="v025")
    assert table.index.names == ["v025", "period", "measure"]
    assert table.index[0][0] == "urban"
    assert_frame_equal(
        table.loc[("rural", 0)], sr.child_mortality(BIRTHS.query("v025 == 2")).loc[0]
    )


def test_several_columns_make_groups():
    table = sr.child_mortality(BIRTHS.assign(odd=BIRTHS.index % 2), by=["odd", "v025"])
    assert_frame_equal(table.loc[(1, 1)], sr.child_mortality(BIRTHS[1::2].query("v025 == 1")))


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from(["dhs", "rates"]), st.floats(1e-6, 1e3))
def test_order_calendar_and_scale_of_weights_change_nothing(seed, method, scale):
    moved = BIRTHS.assign(b3=BIRTHS["b3"] + seed, v008=BIRTHS["v008"] + seed)
    moved = moved.assign(v005=moved["v005"] * scale).sample(frac=1, random_state=seed)
    table = sr.child_mortality(moved, method=method).loc[0]
    assert_allclose(table["se"], R[method]["se"][:5])
    alive = 1 - table["rate"] / 1000
    assert_allclose(alive["infant"] * alive["child"], alive["under_five"])


def at_row_9(**values):
    return BIRTHS.assign(**{k: BIRTHS[k].mask(BIRTHS.index == 9, v) for k, v in values.items()})


@pytest.mark.parametrize(
    ("births", "message"),
    [
        (BIRTHS.drop(columns="v008"), "lacks 'v008', the date of the interview"),
        (BIRTHS.rename(columns={"b3": "b3_01"}), "a row for each woman"),
        (BIRTHS.assign(B3=0), "both 'b3' and 'B3'"),
        (at_row_9(b3=9999), "'b3'.* after the interview.* row 9"),
        (at_row_9(b3=0), "'b3'.* 80 years before.* row 9"),
        (at_row_9(v008=np.nan), "'v008'.* missing.* row 9"),
        (at_row_9(b7=999, b5=0), "'b7'.* a death after the interview.* row 9"),
        (at_row_9(b7=-1), "'b7'.* whole months in row 9"),
        (at_row_9(b7=np.nan, b5=0), "'b7'.* gives as dead in row 9"),
        (BIRTHS.fillna(0), "'b7'.* gives as alive"),
        (at_row_9(v005=-1), "'v005'.* negative in row 9"),
        (BIRTHS.assign(v021=0), "v001"),
        (BIRTHS.assign(b7=pd.Categorical(["unknown"] * 3000)), "convert_categoricals"),
    ],
)
def test_a_flawed_file_is_explained(births, message):
    with pytest.raises(ValueError, match=message):
        sr.child_mortality(births)


@pytest.mark.parametrize(
    "options",
    [
        {"periods": 5},
        {"periods": (5, 0)},
        {"periods": (2005, 2010)},
        {"cutpoints": [12]},
        {"cutpoints": [0.5, 1, 12]},
        {"by": "v02"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sr.child_mortality(BIRTHS, **options)


@pytest.mark.parametrize(
    ("births", "options", "column", "message"),
    [
        (BIRTHS, {"periods": (20, 25)}, "rate", "nobody was at risk"),
        (BIRTHS, {"by": "v021"}, "se", "one sampling unit"),
        (BIRTHS.assign(b7=np.nan, b5=1), {}, "upper", "nobody died"),
    ],
)
def test_what_the_data_cannot_give_is_nan(births, options, column, message):
    with pytest.warns(UserWarning, match=message):
        assert sr.child_mortality(births, **options)[column].isna().all()
