"""Transformers that turn follow-up into episodes with exposure."""

from ._offset import ExposureOffset
from ._splitter import IntervalSplitter

__all__ = ["ExposureOffset", "IntervalSplitter"]
