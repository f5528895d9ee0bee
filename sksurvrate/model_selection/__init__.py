"""Choosing the intervals by held-out likelihood."""

from ._search import CutpointSearchCV

__all__ = ["CutpointSearchCV"]
