"""Warnings that point at the user's line, and can be hushed without touching global filters."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from types import FrameType

_PREFIX: ContextVar[str | None] = ContextVar("prefix", default="")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside this package."""
    prefix = _PREFIX.get()
    if prefix is None:
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sksurvrate."):
        frame, level = frame.f_back, level + 1
    warnings.warn(prefix + message, category, stacklevel=level)


@contextmanager
def prefixed(prefix: str | None) -> Iterator[None]:
    """Say which of several fits this thread's warnings are about."""
    token = _PREFIX.set(None if _PREFIX.get() is None else prefix)
    try:
        yield
    finally:
        _PREFIX.reset(token)


def hushed() -> AbstractContextManager[None]:
    """Drop this thread's warnings, around inner fits whose outcome the caller reports itself."""
    return prefixed(None)
