"""Reshaping follow-up: into start/stop rows, a window of time, or episodes with exposure."""

from ._history import add_history
from ._offset import ExposureOffset
from ._splitter import IntervalSplitter
from ._window import clip_follow_up

__all__ = ["ExposureOffset", "IntervalSplitter", "add_history", "clip_follow_up"]
