"""Warnings that point at the user's line, and can be gathered without touching global filters."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

Caught = list[tuple[str, type[Warning]]]

_CAUGHT: ContextVar[Caught | None] = ContextVar("caught", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside this package."""
    caught = _CAUGHT.get()
    if caught is not None:
        caught.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sksurvrate."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def called_from(package: str, function: str = "", depth: int = 20) -> bool:
    """Whether one of the `depth` nearest callers is in a package, which may offer no other sign."""
    frame: FrameType | None = sys._getframe(1)
    for _ in range(depth):
        if frame is None:
            break
        if frame.f_globals.get("__name__", "").startswith(
            package
        ) and frame.f_code.co_name.startswith(function):
            return True
        frame = frame.f_back
    return False


@contextmanager
def hushed() -> Iterator[Caught]:
    """Hold back this thread's warnings, around inner fits that the caller reports on itself."""
    caught: Caught = []
    token = _CAUGHT.set(caught)
    try:
        yield caught
    finally:
        _CAUGHT.reset(token)


def repeat(caught: Caught, prefix: str) -> None:
    """Give held-back warnings, saying which of several fits they are about."""
    for message, category in caught:
        warn(prefix + message, category)


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    with hushed() as caught:
        yield
    repeat(caught, prefix)
