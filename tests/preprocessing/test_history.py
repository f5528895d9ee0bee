import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sksurvrate as sr
from sksurvrate import add_history, clip_follow_up
from sksurvrate.datasets import load_heart
from tests.support import assert_same_fit, follow_up

X = pd.DataFrame({"id": ["a", "b", "c"], "dose": 0})
Y = sr.make_target([10, 6, 4], [1, 1, 0], entry=[0, 2, 0])
HISTORY = pd.DataFrame({"id": ["b", "a", "a", "b"], "day": [6, 7, 3, 1], "dose": [4, 3, 2, 1]})
SPANS = [[0, 0, 3, 0], [2, 3, 7, 0], [3, 7, 10, 1], [1, 2, 6, 1], [0, 0, 4, 0]]

quarters = st.integers(-2, 44).map(lambda k: k / 4)
updates = st.dictionaries(st.tuples(st.integers(0, 11), quarters), st.integers(1, 9), max_size=20)


def add(history=HISTORY, X=X, y=Y, **options):
    return add_history(X, y, history, on="id", time="day", **options)


def listed(rows, spans, column="dose"):
    return np.c_[rows[column], spans["entry"], spans["duration"], spans["event"]].tolist()


def totals(rows, spans, n):
    """Each subject's events and time at risk."""
    amounts = (spans["event"], spans["duration"] - spans["entry"])
    return np.array([np.bincount(rows["id"], amount, n) for amount in amounts])


@given(follow_up(), updates, updates)
def test_histories_conserve_follow_up_and_give_the_latest_value(y, one, other):
    subjects = pd.DataFrame({"id": range(len(y)), "u": 0, "v": 0})
    changes = {
        name: [(i, t, value) for (i, t), value in some.items() if i < len(y)]
        for name, some in (("u", one), ("v", other))
    }
    tables = [pd.DataFrame(rows, columns=["id", "day", name]) for name, rows in changes.items()]
    rows, spans = add(tables, subjects, y)

    assert_array_equal(totals(rows, spans, len(y)), totals(subjects, y, len(y)))
    continues = np.diff(rows["id"]) == 0
    assert_array_equal(spans["entry"][1:][continues], spans["duration"][:-1][continues])
    assert not spans["event"][:-1][continues].any()
    for name, some in changes.items():
        for who, found, span in zip(rows["id"], rows[name], spans, strict=True):
            earlier = [(t, value) for i, t, value in some if i == who and t < span["duration"]]
            time, value = max(earlier, default=(-1, 0))
            assert (found, time <= span["entry"]) == (value, True)


def test_the_transplant_data_are_rebuilt_from_dates_of_surgery():
    heart = load_heart()
    rows = heart.data.assign(id=heart.frame["id"], day=heart.target["entry"])
    last = ~rows["id"].duplicated(keep="last").to_numpy()
    patients = rows[last].drop(columns="day").assign(transplant=0)
    y = sr.make_target(heart.target["duration"][last], heart.target["event"][last])
    found, spans = add(rows.query("transplant == 1")[["id", "day", "transplant"]], patients, y)
    assert_same_fit(
        sr.CoxPH().fit(found.drop(columns="id"), spans), sr.CoxPH().fit(heart.data, heart.target)
    )


def test_order_repeats_and_timedeltas_change_nothing():
    before = X.copy(), HISTORY.copy()
    assert listed(*add()) == SPANS
    assert listed(*add(pd.concat([HISTORY[::-1], HISTORY]))) == SPANS
    assert listed(*add(HISTORY.assign(day=pd.to_timedelta(HISTORY.day, "D")), unit="days")) == SPANS
    assert list(map(pd.DataFrame.equals, before, (X, HISTORY))) == [True, True]


def test_a_change_that_misses_an_end_by_rounding_is_on_it():
    history = pd.DataFrame({"id": "a", "day": [0.1 * 3, 0.7 - 1e-16], "dose": [1, 2]})
    assert listed(*add(history, X[:1], sr.make_target([0.7], entry=[0.3]))) == [[1, 0.3, 0.7, 1]]


def test_a_value_at_entry_serves_someone_who_leaves_at_once():
    history = pd.DataFrame({"id": ["a"], "day": 0, "new": 5})
    assert listed(*add(history, X[:1], sr.make_target([0])), "new") == [[5, 0, 0, 1]]


def test_types_and_causes_are_kept():
    subjects = X.assign(stage=pd.Categorical(["low"] * 3, ["low", "high"]), ill=False)
    history = HISTORY.assign(stage=["high", "worst", "high", "low"], ill=1)
    y = sr.make_target([10, 6, 4], ["relapse", "death", "alive"], censored="alive")
    rows, spans = add(history, subjects, y)
    assert list(rows["stage"].cat.categories) == ["low", "high", "worst"]
    assert list(rows["stage"]) == ["low", "high", "worst", "low", "low", "low"]
    assert (rows["ill"].dtype.kind, rows["dose"].dtype.kind) == ("i", "i")
    assert list(spans["event"]) == ["", "", "relapse", "", "death", ""]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X.assign(id=["a", "b", "b"])}, "Subject 'b' has more than one row"),
        ({"history": HISTORY.assign(day=[6, 3, 3, 1])}, "'a' two values of 'dose' at time 3"),
        ({"history": HISTORY.assign(day=[6, np.nan, 3, 1])}, "missing 'day' for subject 'a'"),
        ({"X": X[["id"]]}, "Subject 'a' has no value of 'dose' at its entry"),
        ({"history": HISTORY.assign(id=[1, 2, 2, 1])}, "one type"),
        ({"history": HISTORY.assign(dose="high")}, "one type"),
        ({"history": HISTORY.assign(id=["a", None, "a", "b"])}, "missing value.*row 1"),
        ({"history": HISTORY.assign(day=pd.Timestamp("2020"))}, "holds dates"),
        ({"history": HISTORY.assign(day=pd.Timedelta(days=1))}, "unit='days'"),
        ({"unit": "days"}, "converts timedeltas"),
        ({"history": HISTORY[["id", "day"]]}, "changes nothing"),
        ({"history": HISTORY.drop(columns="id")}, "which history lacks"),
        ({"history": [HISTORY, HISTORY]}, "Two of the histories set 'dose'"),
        ({"y": Y[:2]}, "3 rows but y has 2"),
    ],
)
def test_bad_histories(arguments, message):
    with pytest.raises(ValueError, match=message):
        add(**arguments)


def test_strangers_in_a_history_are_reported():
    with pytest.warns(UserWarning, match="1 rows of history.*'z'"):
        assert listed(*add(pd.concat([HISTORY, HISTORY[:1].assign(id="z")]))) == SPANS


@given(follow_up(), st.lists(quarters, min_size=12, max_size=12), st.integers(0, 8))
def test_windows_that_meet_conserve_follow_up(y, cuts, width):
    subjects, low = pd.DataFrame({"id": range(len(y))}), np.array(cuts[: len(y)])
    windows = [(None, low), (low, low + width), (low + width, None)]
    parts = [clip_follow_up(subjects, y, start=start, stop=stop) for start, stop in windows]
    assert_array_equal(sum(totals(*part, len(y)) for part in parts), totals(subjects, y, len(y)))
    rows, spans = parts[1]
    assert (low[rows.index] <= spans["entry"]).all()
    assert (spans["entry"] <= spans["duration"]).all()
    assert (spans["duration"] <= low[rows.index] + width).all()


def test_the_ends_of_a_window():
    subjects, y = pd.DataFrame({"k": range(5)}), sr.make_target([0, 2, 5, 8, 9])
    found = clip_follow_up(subjects, y, start=2, stop=pd.Timedelta(days=8), unit="days")
    assert listed(*found, "k") == [[2, 2, 5, 1], [3, 2, 8, 1], [4, 2, 8, 0]]
    assert_allclose(clip_follow_up(subjects, y, start=0)[1]["duration"], y["duration"])


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ({"start": 5, "stop": 2}, "is after stop"),
        ({"stop": [1, 2]}, "stop has 2 rows"),
        ({"stop": [1, np.nan, 2]}, "stop has a missing value.*row 1"),
        ({"stop": "day"}, "not the name of a column"),
        ({"start": pd.Timestamp("2020")}, "holds dates"),
        ({"stop": pd.Series([1, 2, 3], [2, 1, 0])}, "indexes of X and stop"),
    ],
)
def test_bad_windows(window, message):
    with pytest.raises(ValueError, match=message):
        clip_follow_up(X, Y, **window)
