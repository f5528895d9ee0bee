import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sksurvrate as sr
from sksurvrate.rates._populations import standard_population

NAMES = {"events": "deaths", "exposure": "pop", "over": "age"}
TOWNS = pd.DataFrame(
    {
        "town": list("aabb"),
        "age": ["<65", "65+"] * 2,
        "deaths": [9, 10, 2, 120],
        "pop": [900, 100, 100, 600],
    }
)


def direct(table, **options):
    return sr.direct_standardize(table, **NAMES, **options)


def indirect(table, **options):
    return sr.indirect_standardize(table, **NAMES, **options)


def ages(labels, deaths=1, pop=100):
    return pd.DataFrame({"age": labels, "deaths": deaths, "pop": pop})


def test_direct_rates_worked_on_paper():
    result = direct(TOWNS, by="town", standard=pd.Series({"65+": 1, "<65": 3}), per=1000)
    assert_allclose(result[["crude_rate", "rate"]], [[19, 32.5], [1220 / 7, 65]])
    step = np.array([750 / 900, 250 / 100])
    variance, most = step**2 @ [9, 10], step.max()
    lower = stats.gamma.ppf(0.025, 32.5**2 / variance, scale=variance / 32.5)
    wider = (variance + most**2) / (32.5 + most)
    upper = stats.gamma.ppf(0.975, (32.5 + most) / wider, scale=wider)
    assert_allclose(result.loc["a", ["se", "lower", "upper"]], [variance**0.5, lower, upper])


def test_a_group_as_its_own_standard_keeps_its_crude_rate_and_poisson_limits():
    rate = direct(TOWNS, by="town", standard_group="a").loc["a"]
    ratio = indirect(TOWNS, by="town", standard_group="a")
    assert_allclose(
        rate[["rate", "lower", "upper"]], ratio.loc["a", ["smr", "lower", "upper"]] * 0.019
    )
    assert_allclose(ratio.loc["b", ["observed", "expected", "smr", "rate"]], [122, 61, 2, 0.038])


@pytest.mark.parametrize(
    ("name", "total", "from_65"),
    [
        ("who2000", 1e6, 82322),
        ("segi", 100, 7),
        ("esp1976", 100, 11),
        ("esp2013", 100, 19.5),
        ("us2000", 1e6, 126386),
    ],
)
def test_coarser_groups_sum_the_named_standards(name, total, from_65):
    assert standard_population(name).sum() == total
    assert_allclose(
        direct(ages(["0-64", "65 and over"], [0, 100]), standard=name)["rate"], from_65 / total
    )


def test_finer_groups_are_pooled():
    fine = ages(
        ["<1", "1-4", "05-9", "10\u201384", "85-89", "90+"],
        [5, 1, 2, 3, 7, 8],
        [10, 40, 50, 800, 30, 9],
    )
    coarse = ages([0, 5, 10, 85], [6, 2, 3, 15], [50, 50, 800, 39])
    assert_allclose(direct(fine[::-1], standard="segi"), direct(coarse, standard="segi"))
    assert_allclose(
        direct(fine, standard="esp2013")["rate"], (0.6 + 0.22 + 87 * 3 / 800 + 0.35 + 8 / 9) / 100
    )
    rates = pd.Series({"0-9": 0.01, "10+": 0.02})
    assert_allclose(indirect(fine, standard=rates)["expected"], 1 + 839 * 0.02)


def test_several_columns_to_adjust_for():
    table = pd.concat([TOWNS.assign(sex="f"), TOWNS.assign(sex="m", deaths=1)])
    weights = table.groupby(["sex", "age"])["pop"].sum()
    options = NAMES | {"over": ["age", "sex"], "by": "town"}
    assert_allclose(
        sr.direct_standardize(table, standard=weights, **options),
        sr.direct_standardize(table, **options),
    )


def test_empty_cells_are_harmless():
    more = pd.concat([TOWNS, ages(["unknown"], 0, 0).assign(town="a")])
    for method, standard in [(direct, "pooled"), (direct, "segi"), (indirect, "pooled")]:
        assert_allclose(*(method(table, by="town", standard=standard) for table in (more, TOWNS)))


def test_doubtful_results_warn():
    with pytest.warns(UserWarning, match="truncated"):
        assert_allclose(direct(ages(["35-44", "45-64"], [31, 0]), standard="segi")["rate"], 0.12)
    with pytest.warns(UserWarning, match="no exposure in '65. of a'"):
        direct(TOWNS.drop(index=1), by="town")
    with pytest.warns(UserWarning, match="seem to be per 1000"):
        indirect(TOWNS, standard=pd.Series({"<65": 10, "65+": 100}), per=1000)


@pytest.mark.parametrize(
    ("method", "table", "options", "message"),
    [
        (direct, ages(["0-17", "18+"]), {"standard": "segi"}, "'0-17', '18.' do not line up"),
        (direct, ages(["1-4", "5+"]), {"standard": "segi"}, "'1-4' do not line up"),
        (
            direct,
            ages(["0-4", "unknown"]),
            {"standard": "segi"},
            "no group for the table's 'unknown'",
        ),
        (direct, TOWNS, {"standard": pd.Series({"<65": 1})}, "no group for the table's '65.'"),
        (direct, TOWNS, {"standard": "world"}, "'who2000'"),
        (direct, TOWNS, {"by": "town", "standard_group": "c"}, "not among the groups"),
        (direct, TOWNS.assign(pop=[1, -1, 1, 1]), {"by": "town"}, r"negative.*town=a, age=65\+"),
        (
            direct,
            TOWNS.assign(pop=[1, 0, 1, 1]),
            {"by": "town"},
            "events but no exposure in '65. of a'",
        ),
        (indirect, TOWNS, {"standard": "segi"}, "direct standardization only"),
        (indirect, TOWNS, {"standard": pd.Series(0.1, [0, 30, 65])}, "rates cannot be pooled"),
        (
            indirect,
            TOWNS.drop(index=1),
            {"by": "town", "standard_group": "a"},
            "no rate, for '65. of b'",
        ),
    ],
)
def test_what_does_not_fit_is_named(method, table, options, message):
    with pytest.raises(ValueError, match=message):
        method(table, **options)


def test_a_ratio_to_a_group_allows_for_that_groups_noise():
    table = pd.DataFrame({"g": ["A", "B"], "age": "all", "d": [10, 200], "t": [1000, 14000]})
    options = {"events": "d", "exposure": "t", "over": "age", "by": "g", "standard_group": "A"}
    share = np.array(stats.binomtest(200, 210).proportion_ci())
    found = sr.indirect_standardize(table, **options).loc["B", ["lower", "upper"]]
    assert_allclose(found, share / (1 - share) / 14)


def test_cells_with_several_keys_are_named_plainly():
    table = TOWNS.assign(year=1995).drop(index=1)
    options = {"events": "deaths", "exposure": "pop", "by": "town", "standard_group": "a"}
    with pytest.raises(ValueError, match=r"'65\+, 1995 of b'"):
        sr.indirect_standardize(table, over=["age", "year"], **options)


def test_ratios_of_standardized_rates():
    result = direct(
        ages(["all"] * 2, [20, 50], [100, 125]).assign(town=["a", "b"]),
        by="town",
        reference="a",
        level=0.9,
    )
    spread = np.exp(stats.norm.ppf(0.95) * np.sqrt(1 / 20 + 1 / 50))
    ratios = result[["ratio", "ratio_lower", "ratio_upper"]]
    assert_allclose(ratios, [[1, 1, 1], [2, 2 / spread, 2 * spread]])
    with pytest.raises(ValueError, match="reference 'c' is not among"):
        direct(TOWNS, by="town", reference="c")


def test_ratios_with_a_group_that_has_no_events():
    table = TOWNS.assign(deaths=[9, 10, 0, 0])
    with pytest.warns(UserWarning, match="no events in 'b'"):
        result = direct(table, by="town", reference="a")
    upper = result.loc["b", "upper"] / result.loc["a", "rate"]
    assert_allclose(result.loc["b", "ratio":], [0, 0, upper])
    with pytest.warns(UserWarning, match="reference, 'b', has no events"):
        assert direct(table, by="town", reference="b").loc[:, "ratio":].isna().all(axis=None)


def test_a_table_that_stops_at_75_is_not_silently_open():
    under_75 = ages(range(0, 75, 5))
    with pytest.warns(UserWarning, match="'70', is taken as open"):
        direct(under_75, standard="esp2013")
    direct(under_75.assign(pop=[100] * 14 + [250]), standard="esp2013")
    with pytest.raises(ValueError, match="label the groups with their ends"):
        direct(ages(range(75)), standard="esp2013")
