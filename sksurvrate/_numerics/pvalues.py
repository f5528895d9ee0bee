"""P-values of likelihood-ratio and Wald statistics."""

from math import comb, inf, nan

from scipy.special import chdtrc, fdtrc


def chi_bar_pvalue(statistic: float, df: float, on_edge: int = 0) -> float:
    """Return the p-value when `on_edge` of the `df` parameters are variances tested at 0.

    Each of those is estimated as 0, and adds no degree of freedom, half of the time.
    """
    if statistic <= 0:
        return 1.0
    tails = (comb(on_edge, k) * chdtrc(df - k, statistic) for k in range(on_edge + 1) if df > k)
    return float(sum(tails) / 2**on_edge)


def wald_pvalue(statistic: float, df: int, df_design: float, quasi: bool = False) -> float:
    """Return the p-value of a Wald statistic, by the adjusted F if it rests on few clusters.

    A `quasi` covariance is known but for one scale, so its F needs no adjustment.
    """
    if df_design == inf:
        return chi_bar_pvalue(statistic, df)
    left = df_design if quasi else df_design - df + 1
    return float(fdtrc(df, left, statistic * left / (df * df_design))) if left > 0 else nan
