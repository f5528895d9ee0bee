import numpy as np
import pandas as pd
import pytest

from sksurvrate._inputs.bands import Bands

INF = np.inf


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        (["<1", "1-4", "5\u20139", "10+"], [0, 1, 5, 10, INF]),
        (["0", "01-4", "05-9", "10 and over"], [0, 1, 5, 10, INF]),
        (["Under 1 year", "1 to 4 years", "5 years and older"], [0, 1, 5, INF]),
        (["0-1", "1-5", "5-10"], [0, 1, 5, 10]),
        (["0 - 4", "5 - 9"], [0, 5, 10]),
        (["<=4", "5-9", ">9"], [0, 5, 10, INF]),
        (["Age 0-9", "10-19", "\u226520"], [0, 10, 20, INF]),
        (["[0, 0.5)", "[0.5, inf)"], [0, 0.5, INF]),
        (["0-6 months", "6-12 months", "1-2 years"], [0, 0.5, 1, 2]),
        ([0, 5, 10], [0, 5, 10, INF]),
        (["2", "10"], [2, 10, INF]),
        (list(pd.interval_range(0, 2)), [0, 1, 2]),
    ],
)
def test_labels_are_read_as_people_write_them(labels, edges):
    bands = Bands.read(labels[::-1], "age")
    assert (bands.starts.tolist(), bands.stops.tolist()) == (edges[:-1], edges[1:])


@pytest.mark.parametrize("labels", [["young", "old"], ["0-4", "total"], ["1941-59", "1960-67"]])
def test_other_labels_give_no_starts(labels):
    assert Bands.read(labels, "age") is None
