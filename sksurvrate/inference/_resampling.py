"""What a bootstrap draws: rows or clusters, within design strata."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._design.follow_up import lonely_stratum
from .._inputs.frames import as_frame, as_series, comes_from
from .._inputs.rows import ids_by_row
from .._inputs.values import id_codes, key_parts, nest
from .._numerics.arrays import Floats, Ints, safe_ratio


@dataclass(frozen=True)
class Units:
    """The sampling unit of each row of y, and the design stratum of each unit, ascending.

    `copies` is how many like units each stands for, if weights are counts. `lonely` is the
    estimator's `lonely_cluster`. With `whole`, units are only copied, and never reweighted.
    """

    unit: Ints
    stratum: Ints
    stratified: bool
    copies: Floats | None = None
    lonely: str = "error"
    whole: bool = False

    @classmethod
    def read(
        cls,
        seen: Any,
        n_rows: int,
        groups: Any,
        cluster: str | None,
        strata: str | None,
        lonely: str = "error",
        whole: bool = False,
    ) -> Units:
        """Take `groups`, else the column `cluster` of what the estimator has `seen`, else rows."""
        if groups is not None:
            unit = id_codes(as_series(groups, "groups"), "groups")[0]
            if len(unit) != n_rows:
                raise ValueError(f"groups has {len(unit):,} values but y has {n_rows:,} rows.")
        else:
            unit = np.arange(n_rows) if cluster is None else ids_by_row(seen, cluster)[0]
        stratum, levels = (np.zeros_like(unit), []) if strata is None else ids_by_row(seen, strata)
        unit, stratum, _ = nest(stratum, unit)
        if refusal := lonely_stratum(stratum, levels, strata, lonely):
            raise ValueError(refusal)
        return cls(unit, stratum, strata is not None, lonely=lonely, whole=whole)

    def counted(self, weight: Floats) -> Units:
        """Read weights as numbers of units, unless they differ within one."""
        copies = np.zeros(len(self.stratum))
        copies[self.unit] = weight
        return replace(self, copies=copies) if (copies[self.unit] == weight).all() else self

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Floats | None]:
        """Return how often each row is drawn, and any factor on its weight.

        Drawing G of a stratum's G units shrinks the variance by (G - 1) / G, which is half in the
        usual design of two a stratum. So under design strata we draw G - 1 and scale the weights
        back up (Rao and Wu's bootstrap). Leaving one out and drawing G from the rest has the same
        variance, and needs no weights (Hesterberg's bootknife).
        """
        if self.copies is not None:
            total = self.copies.sum()
            drawn = rng.multinomial(max(round(total), 1), self.copies / total)
            return (drawn > 0)[self.unit] * 1, safe_ratio(1.0 * drawn, self.copies)[self.unit]
        sizes = np.bincount(self.stratum)
        if not self.stratified:
            drawn = rng.integers(sizes[0], size=sizes[0])
            return np.bincount(drawn, minlength=sizes[0])[self.unit], None
        if self.whole:
            stratum, after = self.stratum, rng.integers(sizes) + 1
            drawn = after[stratum] + rng.integers(np.maximum(sizes - 1, 1)[stratum])
            drawn %= sizes[stratum]
        else:
            stratum = np.repeat(np.arange(len(sizes)), sizes - 1)
            drawn = rng.integers(sizes[stratum])
        drawn += (np.cumsum(sizes) - sizes)[stratum]
        counts = np.bincount(drawn, minlength=len(self.stratum))
        alone = (sizes == 1)[self.stratum]
        if alone.any():  # kept always, or dropped and doubled alike, which gives its whole square
            counts[alone] = (
                1 if self.lonely == "certainty" else 2 * rng.integers(2, size=alone.sum())
            )
        factor = (sizes / np.maximum(sizes - 1, 1))[self.stratum]
        return counts[self.unit], None if self.whole else factor[self.unit]


@dataclass(frozen=True)
class Relabelling:
    """The column of the caller's X that holds cluster ids, so that copies can have their own."""

    position: int
    codes: Ints

    @classmethod
    def find(cls, X: Any, seen: Any, cluster: str | None, units: Units) -> Relabelling | None:
        if cluster is None:
            return None
        codes = ids_by_row(seen, cluster)[0]
        clusters = nest(units.stratum[units.unit], codes)[0]
        if nest(clusters, units.unit)[0].max() > clusters.max():
            return None  # the caller's groups cut across clusters, so none is drawn whole
        names = list(as_frame(X).columns)
        if len(parts := key_parts(cluster, as_frame(seen).columns)) > 1 and parts[-1] in names:
            return cls(names.index(parts[-1]), codes)  # new ids in one column make new groups
        named = [name for name in names if name in (cluster, cluster.rpartition("__")[2])]
        for candidates in (named, names):
            same = [name for name in candidates if _holds(X, name, codes)]
            if len(same) == 1:
                return cls(names.index(same[0]), codes)
        raise ValueError(
            f"A cluster drawn twice needs two ids, but {cluster!r} is made inside the Pipeline. "
            "Put it in X, and pass it through unchanged."
        )

    def apply(self, resampled: Any, source: Ints, copy: Ints) -> Any:
        """Rewrite the ids of X's resampled rows, given the source row and copy of each."""
        ids = copy * (self.codes.max() + 1) + self.codes[source]
        if isinstance(resampled, np.ndarray) and not resampled.dtype.names:
            resampled = resampled.astype(np.promote_types(resampled.dtype, ids.dtype))
            resampled[:, self.position] = ids
            return resampled
        if comes_from(resampled, "polars"):  # a step may need it to stay polars
            column = type(resampled.to_series())(resampled.columns[self.position], ids)
            return resampled.with_columns(column)
        frame = (resampled if isinstance(resampled, pd.DataFrame) else as_frame(resampled)).copy()
        frame[frame.columns[self.position]] = ids[frame["_row"]] if "_row" in frame else ids
        return frame


def _holds(X: Any, name: str, codes: Ints) -> bool:
    try:
        return np.array_equal(ids_by_row(X, name)[0], codes)
    except (TypeError, ValueError):
        return False
