import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats

import sksurvrate as sr
from tests.registers import PATIENTS, Y, with_rates
from tests.support import cut_lists, follow_up, rossi, sides


@given(follow_up(), cut_lists, cut_lists, sides)
def test_a_table_is_the_sum_of_its_episodes(y, cuts, bands, closed):
    X = pd.DataFrame({"group": np.array(["a", "b"])[np.arange(len(y)) % 2], "year": 0.5})
    weight = 1.0 + np.arange(len(y))
    for scales in (None, {"year": bands}):
        episodes = sr.IntervalSplitter(cuts, closed=closed, scales=scales).split(X, y)
        amounts = {"events": episodes["_event"], "exposure": episodes["_stop"] - episodes["_start"]}
        sums = pd.DataFrame(amounts).mul(weight[episodes["_row"]], axis=0)
        sums = sums.groupby(
            [episodes[c] for c in ("group", "year", "_interval")], observed=True
        ).sum()
        options = {"cutpoints": cuts, "closed": closed} if scales is None else {}
        table = sr.tabulate_rates(
            X if scales is None else episodes, y, sample_weight=weight, **options
        )
        assert_allclose(
            table[["events", "exposure"]], sums.sort_index().query("events + exposure > 0")
        )
        assert_allclose(table["events"].sum(), weight @ y["event"])
        assert_allclose(table["exposure"].sum(), weight @ (y["duration"] - y["entry"]))


def test_limits_are_exact_poisson():
    table = sr.tabulate_rates(rossi()[0][["prio"]], rossi()[1], [26], per=100, level=0.9)
    lower, upper = (table[end] * table["exposure"] / 100 for end in ("lower", "upper"))
    assert_allclose(stats.poisson.cdf(table["events"], upper), 0.05)
    assert_allclose(
        stats.poisson.sf(table["events"] - 1, lower), np.where(table["events"] > 0, 0.05, 1)
    )


def test_clashes_and_missing_groups_are_refused():
    X, y = rossi()
    with pytest.raises(ValueError, match="X has 'rate'"):
        sr.tabulate_rates(X.rename(columns={"age": "rate"}), y)
    with pytest.raises(ValueError, match="'fin' has a missing value"):
        sr.tabulate_rates(X.mask(X == 1), y)


COUNTS = pd.DataFrame(
    {
        "sex": list("fffmm"),
        "age": ["5+", "<1", "1-4", "1-4", "<1"],
        "dead": [1, 10, 4, 2, 0],
        "alive": [79, 0, 6, 0, 2],
    }
)


def exposure(table, by="sex"):
    return sr.actuarial_exposure(table, start="age", deaths="dead", censored="alive", by=by)


def test_actuarial_exposure_worked_on_paper():
    assert_allclose(exposure(COUNTS)["exposure"], [np.nan, 95, 340, 4, 3])
    assert "exposure" not in COUNTS


@pytest.mark.parametrize(
    ("table", "by", "message"),
    [
        (COUNTS, None, "twice"),
        (COUNTS.drop(index=2), "sex", "group after.*age=<1"),
        (COUNTS.assign(dead=-1), "sex", "negative"),
        (COUNTS.replace("5+", "old"), "sex", "do not give starts"),
    ],
)
def test_bad_counts_are_explained(table, by, message):
    with pytest.raises(ValueError, match=message):
        exposure(table, by)


def test_episodes_with_known_rates_give_smrs_over_any_intervals():
    data = PATIENTS[["late", "sex", "age"]]
    episodes = with_rates([1, 2, 4]).fit_transform(data, Y)
    expected = (episodes["_rate"] * episodes["_exposure"]).groupby(episodes["late"]).sum()
    table = sr.tabulate_rates(episodes, Y, [])
    assert_allclose(table["smr"], PATIENTS.groupby("late")["dead"].sum() / expected)
    assert_allclose(stats.poisson.cdf(table["events"], table["smr_upper"] * expected), 0.025)
    assert_allclose(stats.poisson.sf(table["events"] - 1, table["smr_lower"] * expected), 0.025)
    for cuts in ([2], [1.5]):
        own = sr.tabulate_rates(with_rates(cuts).fit_transform(data, Y), Y)
        pd.testing.assert_frame_equal(sr.tabulate_rates(episodes, Y, cuts), own)
