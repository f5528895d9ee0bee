"""What a bootstrap returns."""

import math
from dataclasses import dataclass

import pandas as pd

from .._inputs.options import check_choice, critical_value, tail_probability


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The replicates of a bootstrap, and the errors and limits that they give.

    Attributes
    ----------
    estimate : Series
        The statistic of the full fit, by term.
    replicates : DataFrame
        A row for each replicate that succeeded, and a column for each term.
    n_failed : int
        The number of replicates that did not.
    df : float
        The degrees of freedom of "normal" limits: clusters less design strata, or inf for rows.
    """

    estimate: pd.Series
    replicates: pd.DataFrame
    n_failed: int
    df: float = math.inf

    @property
    def standard_error(self) -> pd.Series:
        """The standard deviation of the replicates, by term."""
        return self.replicates.std(ddof=1).rename("se")

    def confidence_interval(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Return confidence limits.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        method : {"percentile", "basic", "normal"}, default "percentile"
            Quantiles of the replicates, their reflection about the estimate, or the estimate
            plus and minus a multiple of the standard error.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by term.
        """
        check_choice("method", method, ("percentile", "basic", "normal"))
        tail = tail_probability(level)
        lower, upper = self.replicates.quantile([tail, 1 - tail]).to_numpy()
        estimate = self.estimate.to_numpy()
        if method == "basic":
            lower, upper = 2 * estimate - upper, 2 * estimate - lower
        elif method == "normal":
            margin = critical_value(level, self.df) * self.standard_error.to_numpy()
            lower, upper = estimate - margin, estimate + margin
        return pd.DataFrame({"lower": lower, "upper": upper}, self.estimate.index)
