"""Clusters, and subclusters within them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._inputs.suspicions import unlike_counts
from .._inputs.values import factorize, id_codes, key_column, nest, non_negative, row_name
from .._numerics.arrays import Floats, Ints, bin_sums, first_true, safe_ratio
from .._warnings import warn
from .follow_up import FollowUp, Rowset
from .variables import Variable

_SAMPLING_WEIGHTS = "For sampling weights, put them in X and name the column with cluster_weight=."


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


def require_whole_weights(rows: Rowset) -> None:
    if (k := first_true(rows.weight != np.rint(rows.weight))) is not None:
        raise ValueError(
            f"sample_weight is {rows.weight[k]:g} in {row_name(rows.frame, k)}. In NestedFrailty a "
            "weight repeats a row within its group, so it must be a whole number. Do not round "
            f"it. {_SAMPLING_WEIGHTS}"
        )


def warn_of_sampling_weights(nesting: Nesting, rows: Rowset, levels: Sequence[str]) -> None:
    """Find whole weights that are a survey's, and not numbers of members."""
    weight, reason = rows.weight, unlike_counts(rows.weight)
    if (weight != weight[0]).any():
        several = np.count_nonzero(np.diff(rows.row)) >= len(nesting.inner)
        if _first_unlike(weight, nesting.cluster[nesting.family])[1] is None:
            reason = f"sample_weight differs only between values of {levels[0]!r}"
        elif several and _first_unlike(weight, nesting.family)[1] is None:
            reason = f"sample_weight differs only between values of {levels[-1]!r}"
    if reason:
        warn(
            f"{reason}, as in a survey, but in NestedFrailty a weight is that many members of the "
            f"row's group, which inflates the variances. {_SAMPLING_WEIGHTS}"
        )


def sampling_weights(
    nesting: Nesting, frame: pd.DataFrame, roles: Mapping[str, str]
) -> tuple[Floats | None, Floats | None]:
    """Return the subclusters' weights and the clusters'. Those that are not 0 average 1.

    The subclusters' do so within each cluster.
    """
    cluster, inner, outer = nesting.cluster, None, None
    if "subcluster_weight" in roles:
        if "subcluster" not in roles:
            raise ValueError(
                "subcluster_weight needs subcluster=. The weights of a model with one level go in "
                "cluster_weight."
            )
        inner = _group_weights(frame, roles, "subcluster", nesting.family)
        inner *= safe_ratio(bin_sums(cluster, inner > 0), bin_sums(cluster, inner))[cluster]
    if "cluster_weight" in roles:
        outer = _group_weights(frame, roles, "cluster", cluster[nesting.family])
        outer /= outer[outer > 0].mean()
    return inner, outer


def group_weight_by_row(nesting: Nesting, frame: pd.DataFrame, roles: Mapping[str, str]) -> Floats:
    """Return the product of the `sampling_weights` of each row's subcluster and cluster."""
    inner, outer = sampling_weights(nesting, frame, roles)
    weight = np.ones(len(nesting.inner)) if inner is None else inner
    return (weight if outer is None else weight * outer[nesting.cluster])[nesting.family]


def _group_weights(
    frame: pd.DataFrame, roles: Mapping[str, str], level: str, group: Ints
) -> Floats:
    name, ids = roles[f"{level}_weight"], roles[level]
    what = f"The {level}_weight {name!r}"
    weight = non_negative(key_column(frame, name), what)
    by_group, k = _first_unlike(weight, group)
    if k is not None:
        lower = " Weights that differ between its subclusters go in subcluster_weight."
        raise ValueError(
            f"{what} is {weight[k]:.10g} in {row_name(frame, k)}, and {by_group[group[k]]:.10g} in "
            f"another row of the same {ids!r}. Give each {level} one weight."
            f"{lower if level == 'cluster' else ''}"
        )
    if not by_group.any():
        raise ValueError(f"{what} is zero for every row. Give some a positive weight.")
    return by_group


def _first_unlike(values: NDArray[Any], group: Ints) -> tuple[Floats, int | None]:
    """Return a value of each group, and the first row whose own differs by more than rounding."""
    by_group = np.empty(group.max() + 1)
    by_group[group] = values
    return by_group, first_true(np.abs(by_group[group] - values) > 1e-9 * values)


def check_within_strata(nesting: Nesting, frame: pd.DataFrame, roles: Mapping[str, str]) -> None:
    """Refuse a cluster that lies in two design strata, which would count as two in the errors."""
    if (name := roles.get("design_strata")) is None:
        return
    stratum = factorize(key_column(frame, name), f"Column {name!r}")[0]
    cluster = nesting.cluster[nesting.family]
    if (k := _first_unlike(stratum, cluster)[1]) is not None:
        raise ValueError(
            f"The {roles['cluster']!r} {nesting.ids[0][cluster[k]]!r} is in more than one design "
            f"stratum of {name!r} ({row_name(frame, k)}). If ids start again in each stratum, set "
            f"cluster={[name, roles['cluster']]}."
        )


def check_identified(nesting: Nesting, rows: Rowset, levels: Sequence[str]) -> None:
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
    # A table's cell holds many people, who do share its frailty.
    if isinstance(rows, FollowUp) and rows.total_weight == n_families:
        warn(
            f"Every {levels[-1]!r} has a single row, so nothing is shared at that level. Its "
            "variance is identified only by assuming that hazards are proportional and piecewise "
            "constant, and will absorb any failure of those."
        )
