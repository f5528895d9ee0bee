"""What the displays share."""

from __future__ import annotations

from typing import Any, TypeVar

import pandas as pd

D = TypeVar("D", bound="Display")


class Display:
    """A table of numbers, and how to draw it."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def plot(self: D, ax: Any = None, **style: Any) -> D:
        """Draw the table.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default a new figure is made.
        **style
            Passed to matplotlib for the lines or points.

        Returns
        -------
        self
            With the attributes ``ax_`` and ``figure_``.
        """
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                f"{type(self).__name__} needs matplotlib. Install sksurvrate's plot extra: from "
                'its folder, pip install ".[plot]".'
            ) from error
        self.ax_ = pyplot.subplots(layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        self._draw(self.ax_, style)
        return self

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        raise NotImplementedError


def plain_log_axis(axis: Any) -> None:
    """Label a log axis with ordinary numbers, at as many ticks as its range has room for."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high / low < 6:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high / low < 1000:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
