import numpy as np
import pytest

from sksurvrate._numerics.heaps import avoid_heaps


def test_a_peak_is_a_heap_and_a_steep_start_is_not():
    counts = np.array([900, 300, 100, 60, 50, 52, 48, 250, 45, 44, 40, 41])
    cuts, share = avoid_heaps(np.arange(12.0), counts, 0, "left")
    assert np.flatnonzero(share < 1).tolist() == [7]
    assert {1, 2, 3} <= set(cuts)
    assert not {7, 8} & set(cuts)


def test_a_smooth_hump_is_no_heap():
    counts = np.array([50, 200, 400, 300, 150, 80, 40, 20])
    assert avoid_heaps(np.arange(1.0, 9), counts, 0, "right")[0].tolist() == list(range(1, 8))


@pytest.mark.parametrize("closed", ["left", "right"])
def test_a_huge_heap_leaves_the_rest_of_the_clock_open(closed):
    times = np.arange(1.0, 41)
    cuts = avoid_heaps(times, np.where(times == 12, 10_000, 10), 0, closed)[0]
    assert {*range(2, 6), *range(19, 40)} <= set(cuts)
    assert not set(range(7, 18)) & set(cuts)
