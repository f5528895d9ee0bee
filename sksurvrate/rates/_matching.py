"""Matching a table's groups to a standard's, by label or by bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.bands import Bands
from .._inputs.options import listing
from .._inputs.values import label_of
from .._numerics.arrays import Floats, Ints, first_true
from .._warnings import warn


@dataclass(frozen=True)
class Matching:
    """The block of each of the table's groups, and of each of the standard's (-1 if unused).

    A block is one group on either side and the one or more that it spans on the other.
    """

    table: Ints
    standard: Ints

    @property
    def n_blocks(self) -> int:
        return int(self.table.max()) + 1


def match_groups(groups: pd.Index, exposure: Floats, standard: pd.Index) -> Matching:
    if set(groups.names) == set(standard.names) and groups.nlevels > 1:
        standard = standard.reorder_levels(groups.names)
    ours, theirs = (
        pd.Index([group_label(value) for value in index]) for index in (groups, standard)
    )
    if theirs.has_duplicates:
        raise ValueError(
            f"standard has more than one value for {listing(theirs[theirs.duplicated()])}."
        )
    if set(ours) != set(theirs):
        own, other = (
            Bands.read(groups.tolist(), "The table"),
            Bands.read(standard.tolist(), "standard"),
        )
        if own is not None and other is not None:
            matching = _by_bounds(own, other)
            _warn_of_doubtful_bounds(own, other, matching, groups.name, exposure)
            return matching
    lacking = ours.difference(theirs, sort=False)
    if len(lacking):
        unread = [label for label in lacking if Bands.read([label], "") is None]
        raise ValueError(
            f"standard has no group for the table's {listing(unread or lacking)}; its groups are "
            f"{listing(theirs, 5)}. Relabel or drop those cells, or extend the standard."
        )
    return Matching(np.arange(len(ours)), ours.get_indexer(theirs))


def group_label(value: Any) -> str:
    return ", ".join(map(label_of, value)) if isinstance(value, tuple) else label_of(value)


def _by_bounds(table: Bands, standard: Bands) -> Matching:
    unit = (table.years or 1) / (standard.years or 1)
    # Rounded, so that twelve twelfths of a year meet a group that starts at 1.
    start, stop = np.round(table.starts * unit, 9), np.round(table.stops * unit, 9)
    their_start, their_stop = np.round(standard.starts, 9), np.round(standard.stops, 9)
    overlap = (start[:, None] < their_stop) & (their_start < stop[:, None])
    if (k := first_true(overlap.sum(axis=1) == 0)) is not None:
        raise ValueError(
            f"standard has no group for the table's {table.labels[k]!r}. Drop those cells, or "
            "extend the standard."
        )
    block = np.cumsum(np.append(False, ~(overlap[1:] & overlap[:-1]).any(axis=1)))
    their_block = np.where(overlap.any(axis=0), block[overlap.argmax(axis=0)], -1)
    for b in range(block[-1] + 1):
        own, other = np.flatnonzero(block == b), np.flatnonzero(their_block == b)
        # A table may stop inside an open last group: nobody was older.
        ends_alike = stop[own[-1]] == their_stop[other[-1]] or (
            len(other) == 1 and np.isinf(their_stop[other[0]])
        )
        if not (
            min(len(own), len(other)) == 1
            and start[own[0]] == their_start[other[0]]
            and ends_alike
            and (start[own[1:]] == stop[own[:-1]]).all()
            and (their_start[other[1:]] == their_stop[other[:-1]]).all()
        ):
            bare = (
                " Bare numbers are read as starts, each reaching the next and the last open. If "
                "the table stops at an age, label the groups with their ends, as in '70-74'."
            )
            raise ValueError(
                f"The table's groups {listing(table.labels[k] for k in own)} do not line up with "
                f"the standard's {listing(standard.labels[k] for k in other)}. Regroup one of "
                f"them.{'' if table.stated and standard.stated else bare}"
            )
    return Matching(block[np.argsort(table.order)], their_block[np.argsort(standard.order)])


def _warn_of_doubtful_bounds(
    table: Bands, standard: Bands, matching: Matching, name: Any, exposure: Floats
) -> None:
    # Our own intervals divide exact time, where the closed side makes no difference.
    if table.closed == "right" != standard.closed and name not in ("interval", "_interval"):
        warn(
            f"The table's groups are closed on the right, as in {table.labels[0]!r}. With ages in "
            "completed years they are a year off the standard's: use pd.cut(..., right=False)."
        )
    last_two = table.order[-2:]
    spans = [np.count_nonzero(matching.standard == block) for block in matching.table[last_two]]
    before, taken = exposure[last_two[0]] / spans[0], spans[-1]
    # An open group that spans four of the standard's holds well over the exposure of one.
    looks_closed = taken >= 4 and exposure[last_two[-1]] < 1.5 * before
    if not table.stated and (looks_closed or taken >= max(len(standard.labels) / 3, 3)):
        last = table.labels[-1]
        warn(
            f"The last group, {last!r}, is taken as open, and so stands for {taken} of the "
            f"standard's. Label the groups with their ends, and that one '{last}+' if it is open."
        )
