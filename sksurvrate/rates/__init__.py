"""Person-time tables and standardized rates."""

from ._actuarial import actuarial_exposure
from ._standardize import direct_standardize, indirect_standardize
from ._tabulate import tabulate_rates

__all__ = ["actuarial_exposure", "direct_standardize", "indirect_standardize", "tabulate_rates"]
