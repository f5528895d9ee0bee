"""Input that can be fitted but is probably a slip gets a warning, and its sound twin gets none."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvrate as sr
from sksurvrate.datasets import load_ghana_kenya
from tests.support import CUTS, WEIGHTS, piped, rossi

X, Y = rossi()
TABLE = load_ghana_kenya().frame
NAMES = {"events": "deaths", "exposure": "months", "over": "age"}


@pytest.mark.parametrize("weight", [WEIGHTS, WEIGHTS * 1e6])
@pytest.mark.parametrize(
    "model",
    [sr.PiecewiseExpPH(CUTS), sr.CoxPH(), sr.DiscreteTimeHazard(), sr.MultiplicativeHazard()],
)
def test_sampling_weights_under_model_errors(model, weight):
    with pytest.warns(UserWarning, match="cov_type='robust'"):
        doubted = clone(model).fit(X, Y, weight)
    meant = clone(model).set_params(cov_type="model").fit(X, Y, weight)
    assert_allclose(doubted.covariance_, meant.covariance_)


def test_sampling_weights_elsewhere():
    with pytest.warns(UserWarning, match="lower and upper count a weight"):
        sr.tabulate_rates(X[["fin"]], Y, CUTS, sample_weight=WEIGHTS)
    with pytest.warns(UserWarning, match="that many members"):
        sr.NestedFrailty("prio", cutpoints=[]).fit(X, Y, 1000)


def with_total(column, label):
    other = "age" if column == "country" else "country"
    total = TABLE.groupby(other, as_index=False, observed=True)[["deaths", "months"]].sum()
    return pd.concat([TABLE, total.assign(**{column: label})], ignore_index=True)


@pytest.mark.parametrize(
    ("column", "label"), [("country", "Total"), ("country", "XX"), ("age", "All ages")]
)
def test_a_row_of_totals(column, label):
    table, message = with_total(column, label), f"'{label}' of '{column}' looks like the total"
    with pytest.warns(UserWarning, match=message):
        sr.MultiplicativeHazard("age", "months").fit(table.drop(columns="deaths"), table["deaths"])
    for standardize in (sr.direct_standardize, sr.indirect_standardize):
        with pytest.warns(UserWarning, match=message):
            standardize(table, **NAMES)


def test_a_total_among_the_groups_to_compare_is_harmless():
    found, plain = (
        sr.direct_standardize(table, by="country", **NAMES)
        for table in (with_total("country", "Total"), TABLE)
    )
    assert_allclose(found.drop("Total"), plain)


def test_a_small_level_named_all_is_no_total():
    table = pd.DataFrame({"age": "0+", "type": ["ALL", "AML", "CML"], "deaths": 5, "months": 90})
    assert_allclose(sr.direct_standardize(table, **NAMES)["rate"], 5 / 90)


def test_points_that_separate_thousands():
    text = "age;deaths;months\n0;12;2.345\n40;30;1.802\n80;41;640\n"
    with pytest.warns(UserWarning, match="'months'.*thousands="):
        sr.direct_standardize(pd.read_csv(io.StringIO(text), sep=";"), **NAMES)
    clean = pd.read_csv(io.StringIO(text), sep=";", thousands=".", decimal=",")
    assert_allclose(sr.direct_standardize(clean, **NAMES)["rate"], 83 / 4787)


def test_age_groups_closed_on_the_right():
    def standardize(**options):
        age = pd.cut([3, 30, 70], [0, 15, 65, np.inf], **options)
        table = pd.DataFrame({"age": age, "deaths": 1, "months": 10})
        return sr.direct_standardize(table, standard="segi", **NAMES)["rate"]

    with pytest.warns(UserWarning, match="right=False"):
        standardize()
    assert_allclose(standardize(right=False), 0.1)


def test_a_bare_last_age_that_stands_for_many():
    table = pd.DataFrame({"age": [0, 15, 45], "deaths": 1, "months": 10})
    with pytest.warns(UserWarning, match="'45', is taken as open"):
        sr.direct_standardize(table, standard="segi", **NAMES)
    sr.direct_standardize(table.assign(age=[0, 15, 65]), standard="segi", **NAMES)


@pytest.mark.parametrize("route", [clone, piped])
def test_cuts_in_another_unit(route):
    with pytest.warns(UserWarning, match="outside the follow-up, from 0 to 52"):
        route(sr.PiecewiseExpPH([91, 182])).fit(X, Y)
    with pytest.warns(UserWarning, match="of the events come after the last cut"):
        route(sr.DiscreteTimeHazard(cutpoints=[3, 6, 9, 12])).fit(X, Y)


def test_a_life_table_keyed_by_age_is_pointed_to_time():
    offset = sr.ExposureOffset(standard=pd.DataFrame({"weeks": [0], "rate": [0.1]}))
    with pytest.raises(ValueError, match="'weeks'.*rename it '_time'"):
        offset.fit(sr.IntervalSplitter(CUTS).split(X, Y))
