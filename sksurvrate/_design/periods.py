"""Where the periods of a discrete-time model end."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._numerics.arrays import Floats, Ints
from .._numerics.grid import NUDGE, TOLERANCE, snap
from .._numerics.sums import Partitioned, total
from .._warnings import warn
from .cuts import distinct
from .follow_up import FollowUp, require_events
from .risk_sets import whole_periods
from .scheme import Scheme

# More distinct times than this are surely continuous, where a period for each would be a slow Cox
# model.
_MAX_DISTINCT_TIMES = 500
# A shaped or smoothed baseline needs every empty period, and is solved for all of them at once.
_MAX_SHAPED_CELLS = 4000


def fit_periods(
    rows: FollowUp, scheme: Scheme, *, free: bool, n_strata: int, chosen: bool
) -> Scheme:
    """Return the periods in which anyone is at risk; see `_period_ends` for the options."""
    origin = rows.span()[0]
    ends = _period_ends(rows, scheme, free=free, n_strata=n_strata, chosen=chosen)
    ends = ends[snap(np.array([origin]), ends)[1][0] :]
    if len(ends) == 0:
        raise ValueError(
            f"Periods end at the cutpoints, so at least one must come after time {origin:g}, "
            "when follow-up starts."
        )
    leaving, events, all_events = total(rows, partial(_by_last_period, ends, scheme.closed))
    require_events(bool(events.any()))
    if 2 * events.sum() < all_events:
        warn(
            f"{1 - events.sum() / all_events:.0%} of the events come after the last cut, "
            f"at {ends[-1]:g}, and count as censored there. End cutpoints where the study "
            "ends; if this is meant, censor y there yourself."
        )
    ends = ends[: np.flatnonzero(leaving)[-1] + 1]
    coarse = scheme.coarse if scheme.source == "given" else None
    if scheme.source == "default" and len(ends) > len(_exit_times(rows)):
        # A period without events can have no effects of its own, and shares the next one's.
        coarse = ends[np.flatnonzero(events)[:-1]]
    return Scheme(
        ends[:-1],
        scheme.closed,
        origin,
        ends[-1],
        coarse=coarse,
        bounded=True,
        named_from=scheme.named_from,
    )


def _by_last_period(ends: Floats, closed: str, rows: FollowUp) -> tuple[Ints, Ints, int]:
    """Count the spells and the events by their last period, and the events in or after any."""
    exposure, counts, event = whole_periods(rows, ends, closed)
    leaving, events = (np.bincount(exposure.last[k], minlength=len(ends)) for k in (counts, event))
    return leaving, events, int(rows.event.sum())


def _exit_times(rows: FollowUp) -> Floats:
    """Return the distinct times; of partitions, only enough of them for `_period_ends`."""
    if isinstance(rows, Partitioned):
        return rows.reduce(_partition_times, _decisive_times)
    return distinct(rows.exit)


def _partition_times(rows: FollowUp) -> Floats:
    return _decisive_times([rows.exit])


def _decisive_times(parts: Sequence[Floats]) -> Floats:
    """Keep enough times to show that there are too many, the last, and the least whole one."""
    times = distinct(np.concatenate(parts))
    fraction = np.abs(times - np.rint(times)) - TOLERANCE * np.rint(times)
    return np.union1d(times[: _MAX_DISTINCT_TIMES + 1], times[[int(fraction.argmax()), -1]])


def _events_by(time: float, rows: FollowUp) -> int:
    return int(np.sum(rows.exit[rows.event] <= time))


def _period_ends(
    rows: FollowUp, scheme: Scheme, *, free: bool, n_strata: int, chosen: bool
) -> Floats:
    """Return the ends of the periods. Only cuts that the user gave may end the study.

    `free` is whether each period has a probability of its own, and `chosen` whether the user set
    the strategy of a splitter or any cutpoints.
    """
    if scheme.source == "given":
        return scheme.cuts
    times = _exit_times(rows)
    unit = _unit(times)
    few = len(times) <= _MAX_DISTINCT_TIMES
    if chosen or (rows.brought is not None and not (few and unit)):
        return _through_the_end(rows, scheme.coarsened().cuts, scheme.closed, unit)
    if not few:
        many = "too many" if isinstance(rows, Partitioned) else f"{len(times):,}"
        raise ValueError(
            f"y has {many} distinct times, and by default each is a period, up to "
            f"{_MAX_DISTINCT_TIMES}. Give cutpoints, the ends of the periods; or for continuous "
            "time use PiecewiseExpPH or CoxPH."
        )
    origin = rows.span()[0]
    if scheme.closed == "right" and total(rows, partial(_events_by, origin)):
        warn(
            f"Events at time {origin:g} fall in the first period, along with those at the next "
            "time. If times count completed periods, use closed='left'."
        )
    if not unit:
        last = 2 * times[-1] - times[-2] if len(times) > 1 else times[-1] + 1
        return times if scheme.closed == "right" else np.append(times, last)
    ends = np.rint(times / unit) + (scheme.closed == "left")
    first = np.floor(origin / unit * (1 + TOLERANCE)) + 1
    count = ends[-1] - first + 1
    if count <= _MAX_DISTINCT_TIMES or (not free and count * n_strata <= _MAX_SHAPED_CELLS):
        return unit * np.arange(first, max(ends[-1], first) + 1)
    if not free:
        warn(
            f"There are {count:,.0f} periods, too many to shape or smooth, so each run in which "
            "nobody leaves counts as one and the probabilities come out too high. Use a longer "
            "unit of time, or PiecewiseExpPH."
        )
    # A run of empty periods has probability 0 throughout, so as one period it gives the same fit.
    return unit * np.union1d(ends, ends - 1)


def _unit(times: Floats) -> float:
    """Return the length of the period that times count, or 0 if they count none."""

    def counts(unit: float) -> bool:
        return np.allclose(times / unit, np.rint(times / unit), rtol=TOLERANCE, atol=0)

    if counts(1) and times[-1] < 1 / NUDGE / 10:
        return 1.0
    shortest = np.diff(times[times > 0], prepend=0).min(initial=np.inf)
    return (
        float(shortest) if times[-1] <= _MAX_DISTINCT_TIMES * shortest and counts(shortest) else 0
    )


def _through_the_end(rows: FollowUp, cuts: Floats, closed: str, unit: float) -> Floats:
    """Add a last period to cuts that were placed from the data."""
    _, end, event_at_end = rows.span()
    if unit:  # a quantile may fall between two whole times
        whole = np.floor(cuts / unit + NUDGE) if closed == "right" else np.ceil(cuts / unit - NUDGE)
        cuts = unit * whole
    if closed == "left" and event_at_end:
        end += unit or end * NUDGE
    return distinct(np.append(cuts, end))
