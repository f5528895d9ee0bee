"""Clusters, and subclusters within them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.values import factorize, id_codes, key_column, nest, row_name
from .._numerics.arrays import Ints, first_true
from .._warnings import warn
from .coding import Variable
from .follow_up import FollowUp


@dataclass(frozen=True)
class Nesting:
    """Subclusters, sorted by cluster. Without a lower level, each cluster is one subcluster.

    Attributes
    ----------
    ids : tuple
        For each level, its distinct ids.
    offsets : (G + 1,)
        Where each cluster's subclusters start.
    inner : (F,)
        Each subcluster's position among the lower level's ids.
    family : (n,)
        Each row's subcluster.
    """

    ids: tuple[Sequence[Any], ...]
    offsets: Ints
    inner: Ints
    family: Ints

    @classmethod
    def read(cls, frame: pd.DataFrame, levels: Sequence[str]) -> Nesting:
        codes, ids = zip(
            *(id_codes(key_column(frame, name), f"The id {name!r}") for name in levels), strict=True
        )
        family, cluster, inner = nest(codes[0], codes[1] if len(codes) > 1 else codes[0] * 0)
        return cls(ids, np.append(0, np.cumsum(np.bincount(cluster))), inner, family)

    @property
    def cluster(self) -> Ints:
        """Each subcluster's cluster."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def arrangement(self) -> tuple[Ints | slice, Ints]:
        """Return the order that sorts the rows by subcluster, and where each one's then start."""
        in_order = (np.diff(self.family) >= 0).all()
        order = slice(None) if in_order else np.argsort(self.family, kind="stable")
        return order, np.append(0, np.cumsum(np.bincount(self.family)))

    def find(self, frame: pd.DataFrame, levels: Sequence[str]) -> tuple[Ints, Ints]:
        """Return the cluster and subcluster of new rows; -1 for one that is not known."""
        found = []
        for name, known in zip(levels, self.ids, strict=False):
            codes, values = factorize(key_column(frame, name), f"The id {name!r}")
            found.append(Variable(name, tuple(known)).position(values)[codes])
        if len(found) == 1:
            return found[0], np.full(len(frame), -1)
        width = len(self.ids[1])
        family = pd.Index(self.cluster * width + self.inner).get_indexer(
            found[0] * width + found[1]
        )
        return found[0], np.where(np.minimum(*found) < 0, -1, family)

    def index(self, levels: Sequence[str]) -> pd.Index:
        """Label the clusters, or with two levels the subclusters."""
        if len(levels) == 1:
            return pd.Index(self.ids[0], name=levels[0])
        return pd.MultiIndex(self.ids, [self.cluster, self.inner], names=levels)


def check_counts(rows: FollowUp) -> None:
    if (k := first_true(rows.weight != np.rint(rows.weight))) is not None:
        raise ValueError(
            f"sample_weight is {rows.weight[k]:g} in {row_name(rows.frame, k)}. In NestedFrailty a "
            "weight repeats a row within its group, so it must be a whole number. For sampling "
            "weights use PiecewiseExpPH(cluster=...), with robust errors."
        )


def check_identified(nesting: Nesting, rows: FollowUp, levels: Sequence[str]) -> None:
    """Explain a level whose variance the data cannot, or can barely, give."""
    n_clusters, n_families = len(nesting.offsets) - 1, len(nesting.inner)
    if n_clusters == 1:
        raise ValueError(
            f"{levels[0]!r} has one value, so its frailty cannot be identified apart from the "
            "baseline. Leave that level out."
        )
    if len(levels) > 1 and n_families == n_clusters:
        raise ValueError(
            f"Each {levels[0]!r} has only one {levels[1]!r}, so the two frailties cannot be "
            "identified apart. Leave out subcluster, or swap the two if cluster is the finer one."
        )
    if rows.weight[np.diff(rows.row, prepend=-1) != 0].sum() == n_families:
        warn(
            f"Every {levels[-1]!r} has a single row, so nothing is shared at that level. Its "
            "variance is identified only by assuming that hazards are proportional and piecewise "
            "constant, and will absorb any failure of those."
        )
