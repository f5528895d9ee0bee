"""A hazard in excess of a known rate."""

from .model import Excess, require_known_rates

__all__ = ["Excess", "require_known_rates"]
