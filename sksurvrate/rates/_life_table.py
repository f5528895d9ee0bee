"""The period life table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from .._design.cells import cell_amounts, cell_name
from .._inputs.bands import Bands, read_groups
from .._inputs.frames import as_frame, find_column
from .._inputs.options import check_number, critical_value, listing
from .._inputs.reserved import EARLIEST_ENTRY
from .._inputs.suspicions import warn_of_totals
from .._inputs.values import raw_numbers
from .._numerics.arrays import Bools, Floats, Ints, bin_sums, first_true, safe_ratio, scale
from .._numerics.grid import TOLERANCE
from .._warnings import warn
from ._grouping import read_by
from ._matching import group_label

# Infants who die do so early: the conventional share of the first year that they live.
_INFANT_SHARE = 0.1


def life_table(
    table: Any,
    *,
    events: Any,
    exposure: Any,
    age: Any,
    by: Any = None,
    nax: Any = None,
    radix: float = 100_000,
    level: float = 0.95,
) -> pd.DataFrame:
    """Build a period life table, with life expectancy and its limits at each age.

    A group without deaths has ``qx`` 0 and adds no variance. If the open group has none, or a group
    has no exposure, the life expectancies that depend on it are NaN. Each case gets a warning.

    Parameters
    ----------
    table : DataFrame
        Cells; those that differ only in other columns are summed.
    events, exposure : column
        The deaths, and the time at risk (or mid-year population) in the unit of `age`.
    age : column
        The age groups: their starts, intervals, or labels such as "1-4". The last is open.
    by : column or list of columns, optional
        Separate populations.
    nax : None, "midpoint" or column, default None
        The mean time lived in a group by those who die in it. None is that of a constant hazard,
        and "midpoint" is half the width, or 0.1 for the first year of life. Where it would make
        ``qx`` exceed 1, a constant hazard is used, with a warning.
    radix : float, default 100,000
        The number alive at the first age.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    DataFrame
        By `by` and the age group's start: the rate ``mx``, the probability of dying ``qx``,
        survivors ``lx``, deaths ``dx``, the time lived in the group ``Lx`` and from it on ``Tx``,
        and the life that remains, ``ex``, with ``se, lower, upper``. The error is Chiang's, with
        Silcocks's term for the open group.

    Examples
    --------
    >>> table = pd.DataFrame({"age": ["<1", "1-64", "65+"], "deaths": [4, 90, 600]})
    >>> table["years"] = [1000, 60_000, 12_000]
    >>> life_table(table, events="deaths", exposure="years", age="age")["ex"].round(1).to_dict()
    {0: 79.9, 1: 79.2, 65: 20.0}
    """
    radix, z = check_number("radix", radix, positive=True), critical_value(level)
    frame = as_frame(table, "table")
    names = list(frame.columns)
    grid = _Grid.read(frame, by, find_column(age, names, "age", "table"))
    roles = {"events": events, "exposure": exposure}
    counted = [find_column(key, names, role, "table") for role, key in roles.items()]
    amounts = [cell_amounts(frame[n], f"Column {n!r}", frame, grid.keys) for n in counted]
    warn_of_totals(frame, [n for n in names if n not in grid.keys[:-1] + counted], *amounts)
    deaths, time = map(grid.sums, amounts)
    _check_counts(grid, deaths, time)
    _warn_of_missing_old_age(grid, deaths.sum(axis=0), time.sum(axis=0))
    _warn_of_missing_youth(grid, getattr(table, "attrs", {}).get(EARLIEST_ENTRY, 0))

    rate = safe_ratio(deaths, time, np.nan)
    lived = _time_lived_by_the_dead(nax, frame, grid, amounts[0], rate)
    columns = _columns(deaths, rate, grid.widths, lived, radix)
    margin = z * columns["se"]
    columns |= {"lower": np.maximum(columns["ex"] - margin, 0), "upper": columns["ex"] + margin}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, grid.index)


@dataclass(frozen=True)
class _Grid:
    """Populations by age groups, and the `cell` of each row. `keys` ends with the age column."""

    keys: list[str]
    populations: pd.Index
    labels: list[str]
    starts: Floats
    years: float
    stated: bool
    cell: Ints

    @classmethod
    def read(cls, frame: pd.DataFrame, by: Any, age: str) -> _Grid:
        keys, population, populations = read_by(frame, by, "by")
        if age in keys:
            raise ValueError(f"by names the age column, {age!r}. Leave it out.")
        group, _, bands = read_groups(frame[age], f"Column {age!r}")
        if bands is None or bands.mixed:
            raise ValueError(
                f"The labels of {age!r} do not all give their starts in one unit. Map them to "
                "numbers, and drop any rows of totals or of unknown age."
            )
        used, group = np.unique(group, return_inverse=True)
        _check_groups(bands, used, age)
        labels, cell = [bands.labels[k] for k in used], population * len(used) + group
        starts, years = bands.starts[used], bands.years or 1
        return cls([*keys, age], populations, labels, starts, years, bands.stated, cell)

    @property
    def widths(self) -> Floats:
        """Those of the groups before the open one."""
        return np.diff(self.starts)

    @property
    def index(self) -> pd.Index:
        whole = (self.starts == np.rint(self.starts)).all()
        starts = pd.Index(self.starts.astype(int) if whole else self.starts, name=self.keys[-1])
        if len(self.keys) == 1:
            return starts
        keys = self.populations.repeat(len(starts)).to_frame(index=False)
        keys[self.keys[-1]] = np.tile(starts, len(self.populations))
        return pd.MultiIndex.from_frame(keys)

    def sums(self, values: Floats) -> Floats:
        shape = len(self.populations), len(self.starts)
        return bin_sums(self.cell, values, shape[0] * shape[1]).reshape(shape)

    def names(self, cells: Bools) -> str:
        age = "" if self.stated else f"{self.keys[-1]} "
        return listing(
            age
            + self.labels[a]
            + (f" of {group_label(self.populations[p])}" if self.keys[1:] else "")
            for p, a in zip(*np.nonzero(cells), strict=True)
        )


def _check_groups(bands: Bands, used: Ints, name: str) -> None:
    starts, stops, last = bands.starts[used], bands.stops[used], bands.labels[used[-1]]
    if (k := first_true(starts[1:] > stops[:-1] + TOLERANCE * np.abs(stops[:-1]))) is not None:
        raise ValueError(
            f"{name!r} has no group between {bands.labels[used[k]]!r} and "
            f"{bands.labels[used[k + 1]]!r}. A life table needs every age from its first on."
        )
    if np.isfinite(stops[-1]):
        warn(
            f"The last group, {last!r}, is taken as open, so its rate goes on for ever. Life "
            f"expectancy holds only if nobody is older; if so, label it '{starts[-1]:g}+'."
        )
    # Our own intervals divide exact time, where the closed side makes no difference.
    if bands.closed == "right" and name not in ("interval", "_interval"):
        warn(
            f"The age groups are closed on the right, as in {bands.labels[0]!r}. With ages in "
            "completed years they are read a year too young: use pd.cut(..., right=False)."
        )


def _check_counts(grid: _Grid, deaths: Floats, time: Floats) -> None:
    if (impossible := (deaths > 0) & (time == 0)).any():
        raise ValueError(
            f"There are deaths but no exposure in {grid.names(impossible)}. Correct the cell, or "
            "use wider groups."
        )
    if (time == 0).any():
        warn(
            f"There is no exposure in {grid.names(time == 0)}, and so no rate. Life expectancy up "
            "to that age is NaN. Use wider groups."
        )
    deathless, is_open = (deaths == 0) & (time > 0), grid.starts == grid.starts[-1]
    if (deathless & ~is_open).any():
        warn(
            f"There are no deaths in {grid.names(deathless & ~is_open)}. There qx is 0 and adds "
            "nothing to the error of life expectancy, which may be too small."
        )
    if (deathless & is_open).any():
        warn(
            f"There are no deaths in the open group {grid.names(deathless & is_open)}, so nobody "
            "would ever die and life expectancy is NaN. Open the last group at a younger age."
        )


def _warn_of_missing_old_age(grid: _Grid, deaths: Floats, time: Floats) -> None:
    """Warn if the last of some bare starts holds too little exposure to be an open group."""
    adult_ages = len(time) > 1 and 40 <= grid.starts[-1] <= 120
    if grid.stated or not (adult_ages and deaths[-1] and time[-2]):
        return
    # In a steady population, the open group over the one before is about its mean stay over the
    # other's width. Growth and noise move that, but hardly to a third.
    steady = time[-1] / deaths[-1] / grid.widths[-1]
    if time[-1] / time[-2] < min(steady / 3, 1.5) and steady > 2:
        last = grid.labels[-1]
        warn(
            f"The last group, {last!r}, is taken as open, but has little exposure for that. If "
            "the table leaves out older ages, life expectancy is too high: add them. If it is "
            f"open, label it '{last}+'."
        )


def _warn_of_missing_youth(grid: _Grid, entry: float) -> None:
    """Warn if `tabulate_rates` saw nobody in over a tenth of the first group."""
    start = grid.starts[0]
    if len(grid.widths) and start + grid.widths[0] / 10 < entry < grid.starts[1]:
        warn(
            f"Nobody was at risk before {entry:g}, but the first group starts at {start:g}, so its "
            f"rate is taken to hold from there. Make {entry:g} one of tabulate_rates' cutpoints."
        )


def _time_lived_by_the_dead(
    nax: Any, frame: pd.DataFrame, grid: _Grid, deaths: Floats, rate: Floats
) -> Floats:
    """Return nax for the groups before the open one."""
    width, hazard = grid.widths, grid.widths * rate[:, :-1]
    # The exact form loses its digits near 0, where the first terms of its series are exact.
    exact = safe_ratio(1 - 1 / exprel(hazard), hazard)
    constant = width * np.where(hazard < 1e-4, 1 / 2 - hazard / 12, exact)
    if nax is None:
        return constant
    if isinstance(nax, str) and nax == "midpoint":
        infancy = (grid.starts[:-1] == 0) & np.isclose(width * grid.years, 1)
        lived = width * np.where(infancy, _INFANT_SHARE, 1 / 2)
    else:
        lived = _read_nax(
            find_column(nax, list(frame.columns), "nax", "table"), frame, grid, deaths
        )
    too_long = lived * rate[:, :-1] > 1
    if too_long.any():
        warn(
            f"In {grid.names(too_long)} the rate is so high that nax would have more people die "
            "than enter. A constant hazard is used there."
        )
    return np.where(too_long, constant, lived)


def _read_nax(name: str, frame: pd.DataFrame, grid: _Grid, deaths: Floats) -> Floats:
    """Average a column over each cell's deaths. It is not read where it cannot matter."""
    values = raw_numbers(frame[name], f"Column {name!r}").astype(float)
    width = np.append(grid.widths, np.inf)[grid.cell % len(grid.starts)]
    matters = (deaths > 0) & np.isfinite(width)
    if (k := first_true(matters & ~((values >= 0) & (values <= width)))) is not None:
        raise ValueError(
            f"{name!r} is {values[k]:g} in the cell at {cell_name(frame, k, grid.keys)}. It is the "
            f"time lived in the group by those who die in it, so give one from 0 to {width[k]:g}."
        )
    return safe_ratio(grid.sums(np.where(matters, values, 0) * deaths), grid.sums(deaths))[:, :-1]


def _columns(
    deaths: Floats, rate: Floats, width: Floats, lived: Floats, radix: float
) -> dict[str, Floats]:
    """Compute the table, with a row for each population and a column for each age group."""
    dying, stay = np.ones_like(rate), safe_ratio(np.ones(1), rate, np.nan)
    closed = rate[:, :-1]
    dying[:, :-1] = np.minimum(width * closed / (1 + (width - lived) * closed), 1)
    stay[:, :-1] = width - (width - lived) * dying[:, :-1]
    alive = radix * np.cumprod(np.pad(1 - dying[:, :-1], ((0, 0), (1, 0)), constant_values=1), 1)

    # Backwards from the open group, so that each age rests only on those after it.
    remaining, variance = stay.copy(), safe_ratio(stay**2, deaths, np.nan)
    for k in reversed(range(len(width))):
        q, p, later = dying[:, k], 1 - dying[:, k], remaining[:, k + 1]
        remaining[:, k] += p * later
        own = (width[k] - lived[:, k] + later) ** 2 * safe_ratio(q**2 * p, deaths[:, k])
        variance[:, k] = own + p**2 * variance[:, k + 1]
    return {
        "mx": rate,
        "qx": dying,
        "lx": alive,
        "dx": scale(alive, dying),
        "Lx": alive * stay,
        "Tx": alive * remaining,
        "ex": remaining,
        "se": np.sqrt(variance),
    }
