import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sksurvrate as sr
from tests.support import jacobian, nobody

TABLE = pd.DataFrame(
    {"age": ["<1", "1-10", "11+"], "deaths": [100, 20, 50], "years": [910, 900, 1000]}
)


def life(table=TABLE, **options):
    return sr.life_table(table, events="deaths", exposure="years", age="age", **options)


def test_worked_on_paper():
    table = life(nax="midpoint", radix=1000)
    expected = {"qx": [0.1, 0.2, 1], "lx": [1000, 900, 720], "dx": [100, 180, 720]}
    expected |= {"Lx": [910, 8100, 14400], "Tx": [23410, 22500, 14400], "ex": [23.41, 25, 20]}
    assert_allclose(table[list(expected)], pd.DataFrame(expected))
    assert table.index.tolist() == [0, 1, 11]
    variance = 25**2 * 0.2**2 * 0.8 / 20 + 0.8**2 * 20**2 / 50
    first = 25.9**2 * 0.1**2 * 0.9 / 100 + 0.9**2 * variance
    assert_allclose(table["se"] ** 2, [first, variance, 20**2 / 50])
    assert_allclose(table["upper"] - table["ex"], 1.959964 * table["se"], rtol=1e-6)
    given = life(TABLE.assign(a=[0.1, 5, np.nan]), nax="a", radix=1000)
    assert_allclose(given, table)


@pytest.mark.filterwarnings("ignore:.*has little exposure")  # these are no real populations
@given(st.lists(st.tuples(st.integers(1, 40), st.floats(1e-3, 300)), min_size=1, max_size=6))
def test_a_constant_hazard_gives_the_piecewise_models_mean(groups):
    width, deaths = np.array(groups).T
    cells = pd.DataFrame({"age": np.cumsum(width) - width, "years": 1000.0})
    table = life(cells.assign(deaths=deaths))
    model = sr.MultiplicativeHazard("age", "years").fit(cells, deaths)
    assert_allclose(table["ex"] + table.index, model.predict_mean(cells, given=table.index))
    assert_allclose(table["dx"].sum(), 100_000)


def test_with_low_rates_the_error_is_the_delta_methods():
    cells = pd.DataFrame({"age": [0, 1, 2, 3], "deaths": [9.0, 5, 7, 400], "years": 5000})
    slopes = jacobian(
        lambda d: life(cells.assign(deaths=d))["ex"], cells["deaths"].to_numpy(), 0.01
    )
    assert_allclose(life(cells)["se"] ** 2, slopes**2 @ cells["deaths"], rtol=1e-4)


def test_populations_are_apart_and_other_columns_are_summed():
    other = TABLE.assign(deaths=[5, 9, 70])
    halves = TABLE.assign(deaths=TABLE["deaths"] / 2, years=TABLE["years"] / 2, town="b")
    cells = pd.concat([halves, other.assign(town="a"), halves]).sample(frac=1, random_state=0)
    table = life(cells.assign(sex="f"), by=["sex", "town"])
    assert table.index.names == ["sex", "town", "age"]
    assert_allclose(table.loc["f", "a"], life(other))
    assert_allclose(table.loc["f", "b"], life())


@pytest.mark.parametrize(
    ("change", "message", "known"),
    [
        ({"deaths": [100, 0, 50]}, "no deaths in '1-10'", [True] * 3),
        ({"deaths": [100, 20, 0]}, r"open group '11\+'", [False] * 3),
        ({"deaths": [9, 0, 50], "years": [90, 0, 99]}, "no exposure", [False, False, True]),
        ({"deaths": [100, 300, 50]}, "constant hazard is used", [True] * 3),
        ({"age": ["<1", "1-10", "11-20"]}, "taken as open", [True] * 3),
    ],
)
def test_thin_groups_get_a_rule_and_a_warning(change, message, known):
    with pytest.warns(UserWarning, match=message):
        table = life(TABLE.assign(**change), nax="midpoint")
    assert np.isfinite(table["ex"]).tolist() == np.isfinite(table["se"]).tolist() == known
    assert not (table["qx"][:-1] >= 1).any()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.drop(index=1), {}, "no group between '<1' and '11"),
        (TABLE.replace("11+", "Total"), {}, "do not all give their starts"),
        (TABLE.assign(years=[0, 1, 1]), {}, "deaths but no exposure in '<1'"),
        (TABLE.assign(deaths=-1), {}, "negative"),
        (TABLE.assign(a=2), {"nax": "a"}, "'a' is 2 .*age=<1.* from 0 to 1"),
        (TABLE, {"nax": "middle"}, "nax"),
        (TABLE, {"radix": 0}, "radix"),
    ],
)
def test_bad_tables_are_explained(table, options, message):
    with pytest.raises(ValueError, match=message):
        life(table, **options)


@pytest.mark.parametrize("width", [1, 5])
def test_a_table_that_leaves_out_the_old_is_pointed_out(width):
    age = np.arange(115)
    rate = np.exp(-10.5 + 0.097 * age)
    years = 1e5 * np.exp(-np.cumsum(rate) - 0.02 * age)  # a growing population
    steady = pd.DataFrame({"age": age // width * width, "deaths": rate * years, "years": years})
    for last in (60, 70, 80, 85, 100):
        life(steady.assign(age=steady["age"].clip(upper=last)))
    with pytest.warns(UserWarning, match="leaves out older ages"):
        life(steady[:85])


def test_bare_ages_are_named_as_ages():
    with pytest.warns(UserWarning, match="no deaths in 'age 1 of f'"):
        life(TABLE.assign(age=[0, 1, 11], deaths=[9, 0, 90], sex="f"), by="sex")


def test_a_cohort_that_enters_at_60_has_no_life_expectancy_at_birth():
    lives = np.random.default_rng(0).exponential(15, 500)
    y = sr.make_target(60 + lives, entry=np.full(500, 60))
    names = {"events": "events", "exposure": "exposure", "age": "interval"}
    with pytest.warns(UserWarning, match="Nobody was at risk before 60.*Make 60"):
        sr.life_table(sr.tabulate_rates(nobody(500), y, [65, 75]), **names)
    table = sr.life_table(sr.tabulate_rates(nobody(500), y, [60]), **names)
    assert table["ex"].to_dict() == {60: pytest.approx(lives.mean())}
