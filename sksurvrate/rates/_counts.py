"""A table's events and exposure, summed by the groups to compare and those to adjust for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._design.cells import cell_amounts
from .._inputs.frames import as_frame, find_column
from .._inputs.options import listing
from .._inputs.suspicions import warn_of_totals
from .._numerics.arrays import Floats, bin_sums, group_sums
from ._grouping import read_by
from ._matching import Matching, group_label, match_groups


@dataclass(frozen=True)
class Counts:
    """Events and exposure, with a row for each of the `groups` and a column for each of `ages`."""

    events: Floats
    time: Floats
    groups: pd.Index
    ages: pd.Index

    @classmethod
    def read(cls, table: Any, events: Any, exposure: Any, over: Any, by: Any) -> Counts:
        frame = as_frame(table, "table")
        by_keys, group, groups = read_by(frame, by, "by")
        over_keys, age, ages = read_by(frame, over, "over")
        if not over_keys or set(over_keys) & set(by_keys):
            raise ValueError("over must name at least one column, and none that by names.")
        roles = {"events": events, "exposure": exposure}
        names = [find_column(key, list(frame), role, "table") for role, key in roles.items()]
        amounts = [
            cell_amounts(frame[name], f"Column {name!r}", frame, by_keys + over_keys)
            for name in names
        ]
        # A total among the groups to compare is harmless: it is one more of them.
        summed = [name for name in frame if name not in by_keys + names]
        warn_of_totals(frame, summed, *amounts)
        cell, shape = group * len(ages) + age, (len(groups), len(ages))
        sums = [bin_sums(cell, each, shape[0] * shape[1]).reshape(shape) for each in amounts]
        return cls(sums[0], sums[1], groups, ages)

    def names(self, cells: Any) -> list[str]:
        return [
            f"{group_label(self.ages[a])} of {group_label(self.groups[g])}"
            for g, a in zip(*np.nonzero(cells), strict=True)
        ]

    def check_exposed(self) -> None:
        impossible = (self.events > 0) & (self.time == 0)
        if impossible.any():
            raise ValueError(
                f"There are events but no exposure in {listing(self.names(impossible))}. Correct "
                "the cell, or use wider groups."
            )

    def internal_standard(self, group: Any) -> tuple[Floats, Floats]:
        """Return the events and exposure of one group, or of all together."""
        if group is None:
            return self.events.sum(axis=0), self.time.sum(axis=0)
        position = self.position(group, "standard_group")
        return self.events[position], self.time[position]

    def position(self, group: Any, parameter: str) -> int:
        labels = self.groups.tolist()
        if group not in labels:
            raise ValueError(f"{parameter} {group!r} is not among the groups: {listing(labels)}.")
        return labels.index(group)

    def matched(self, standard: pd.Series) -> tuple[Counts, Matching]:
        """Pool the ages into the blocks that line up with a standard's."""
        held = (self.events + self.time).any(axis=0)
        try:
            matching = match_groups(self.ages, self.time.sum(axis=0), standard.index)
        except ValueError:
            if held.all() or not held.any():
                raise
            # An empty group, such as "unknown", needs no match.
            rest = Counts(self.events[:, held], self.time[:, held], self.groups, self.ages[held])
            return rest.matched(standard)
        block, n = matching.table, matching.n_blocks
        events, time = (group_sums(cells.T, block, n).T for cells in (self.events, self.time))
        ages = pd.Index([" and ".join(map(group_label, self.ages[block == b])) for b in range(n)])
        return Counts(events, time, self.groups, ages), matching
