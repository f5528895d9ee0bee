"""P-values of likelihood-ratio and Wald statistics."""

from math import comb

from scipy.special import chdtrc


def chi_bar_pvalue(statistic: float, df: float, on_edge: int = 0) -> float:
    """Return the p-value when `on_edge` of the `df` parameters are variances tested at 0.

    Each of those is estimated as 0, and adds no degree of freedom, half of the time.
    """
    if statistic <= 0:
        return 1.0
    tails = (comb(on_edge, k) * chdtrc(df - k, statistic) for k in range(on_edge + 1) if df > k)
    return float(sum(tails) / 2**on_edge)
