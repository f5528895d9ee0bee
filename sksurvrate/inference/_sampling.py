"""The options that say how rows were sampled, and the design that they describe."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .._design.follow_up import Rowset
from .._inputs.options import check_choice
from .._numerics.sandwich import SamplingDesign


def check_error_options(
    cov_type: str, lonely_cluster: str, cov_types: Collection[str] = ("auto", "model", "robust")
) -> None:
    check_choice("cov_type", cov_type, cov_types)
    check_choice("lonely_cluster", lonely_cluster, ("error", "centre", "certainty"))


def weighted_design(
    everyone: Rowset, cluster: str | None, strata: str | None, lonely_cluster: str
) -> SamplingDesign:
    """Return the design of `everyone.weighted()`. A cluster with no row there still counts."""
    design = everyone.sampling_design(cluster, strata, lonely_cluster)
    if (rows := everyone.weighted()) is everyone:
        return design
    return replace(design, cluster=design.cluster[np.isin(everyone.row, rows.row)])
