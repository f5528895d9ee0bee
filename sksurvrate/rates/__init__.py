"""Person-time tables, standardized rates and life tables."""

from ._actuarial import actuarial_exposure
from ._child_mortality import child_mortality
from ._life_table import life_table
from ._standardize import direct_standardize, indirect_standardize
from ._tabulate import tabulate_rates

__all__ = [
    "actuarial_exposure",
    "child_mortality",
    "direct_standardize",
    "indirect_standardize",
    "life_table",
    "tabulate_rates",
]
