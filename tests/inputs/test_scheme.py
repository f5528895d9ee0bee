import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sksurvrate as sr
from tests.support import follow_up, nobody, sides

Y = sr.make_target([1, 2, 4, 8, 16, 81], [1, 1, 1, 1, 1, 0])


@pytest.mark.parametrize(
    ("cutpoints", "strategy", "expected"),
    [
        (3, "quantile", [2, 4, 8]),
        (2, "uniform", [27, 54]),
        (3, "log", [3, 9, 27]),
        (0, "quantile", []),
        ([0, 3, np.inf], "quantile", [3]),
        (range(2, 7, 2), "log", [2, 4, 6]),
    ],
)
def test_where_cuts_go(cutpoints, strategy, expected):
    assert_allclose(
        sr.IntervalSplitter(cutpoints, strategy=strategy).fit(nobody(6), Y).cutpoints_, expected
    )


def test_the_default_grows_slowly_with_the_events():
    def count(n):
        return len(sr.IntervalSplitter().fit(nobody(n), sr.make_target(np.arange(n))).cutpoints_)

    assert [count(n) for n in (5, 100, 1001, 100_000)] == [0, 11, 29, 30]


@given(follow_up(), st.integers(0, 9), sides)
def test_quantile_cuts_leave_an_event_in_every_interval(y, count, closed):
    episodes = sr.IntervalSplitter(count, closed=closed).fit_transform(nobody(len(y)), y)
    events = episodes.groupby("_interval", observed=False)["_event"].sum()
    assert len(events) <= count + 1
    assert (events > 0).all() == y["event"].any()
