"""Where times fall among cuts."""

import numpy as np

from .arrays import Bools, Floats, Ints, expand_ranges

# Times reach us through arithmetic (0.1 * 3, days / 30.4375), so one that misses a cut by rounding
# is on it. This is R survival's tolerance: far above rounding error, and below any real clock's.
TOLERANCE = 1.5e-8
# A relative shift that puts a time just clear of a cut.
NUDGE = 4 * TOLERANCE


def snap(times: Floats, cuts: Floats) -> tuple[Floats, Ints, Bools]:
    """Move times that nearly hit a cut onto it.

    Return the times, the number of cuts that each has reached, and which are on a cut.
    """
    slack = TOLERANCE * np.abs(cuts)
    reached = _count_reached(times, cuts - slack)
    on_cut = times <= np.append(-np.inf, cuts + slack)[reached]
    if on_cut.any():
        times = np.where(on_cut, np.append(-np.inf, cuts)[reached], times)
    return times, reached, on_cut


def _count_reached(times: Floats, cuts: Floats) -> Ints:
    if len(cuts) > 64 or np.size(times) < 10_000:
        return np.searchsorted(cuts, times, side="right")
    # With few cuts, a vectorized comparison with each beats a search that branches at random.
    times, reached = np.ascontiguousarray(times), np.full(times.shape, len(cuts), dtype=np.uint8)
    for cut in cuts:
        reached -= (times < cut).view(np.uint8)
    return reached.astype(np.intp)


def locate(
    entry: Floats, exit: Floats, cuts: Floats, spills: Bools | bool
) -> tuple[Floats, Floats, Ints, Ints]:
    """Return the spells' snapped entry and exit, and their first and last intervals.

    A spell that ends on a cut stays in the interval before it unless it `spills`, as an event
    does when intervals are closed on the left.
    """
    exit, last, on_cut = snap(exit, cuts)
    last -= on_cut & np.logical_not(spills)
    if len(cuts) == 0 or entry.max(initial=-np.inf) < cuts[0] - TOLERANCE * abs(cuts[0]):
        return entry, exit, np.zeros_like(last), last
    entry, first, _ = snap(entry, cuts)
    return entry, exit, np.minimum(first, last), last


def split(
    entry: Floats,
    exit: Floats,
    first: Ints,
    last: Ints,
    cuts: Floats,
    clock: Floats | None = None,
) -> tuple[Ints, Ints, Floats, Floats]:
    """Cut located spells into pieces: return each piece's spell, interval, start and stop.

    If the cuts are on another time scale, `clock` is each spell's reading of it at time 0.
    """
    count = last - first + 1
    spell, interval = expand_ranges(first, count)
    start = np.append(-np.inf, cuts)[interval]
    if clock is not None:
        start = np.clip(start - clock[spell], entry[spell], exit[spell])
    ends = np.cumsum(count)
    start[ends - count] = entry
    stop = np.roll(start, -1)
    stop[ends - 1] = exit
    return spell, interval, start, stop
