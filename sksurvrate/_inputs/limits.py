"""Sizes past which we refuse before allocating, where the alternative is a killed process.

Each has a fixed limit, and a lower one where the memory is too small for that. The second rests on
the most copies of the thing that any model was measured to hold at once.
"""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

MAX_EPISODE_VALUES = 10**9
MAX_DESIGN_VALUES = 10**9
MAX_PREDICTION_VALUES = 5 * 10**8
MAX_PARAMETERS = 10_000
MAX_BASELINE_VALUES = 5 * 10**7
# Each of these takes a small Newton search of its own in every iteration.
MAX_SHAPED_STRATA = 50_000
MAX_CUTS = 100_000

# The rest of the memory is left for the interpreter and the caller's data.
_USABLE_SHARE = 0.7
# Beside its covariates a spell has its times, exposure and weights, and what an iteration makes
# of them: as much as this many more columns.
_SPELL_COLUMNS = 10
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory() -> float:
    """Return the bytes that the machine, its container and the process allow; inf if unknown."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    sizes = [float("inf"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    with suppress(OSError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(size for size in sizes if size > 0)


def _exceeded(values: float, most: int, copies: float) -> str:
    """Name the limit that so many values are past; "" if none."""
    if values > most:
        return f"the limit of {most:,} values"
    if 8 * values * copies > _USABLE_SHARE * memory():
        return f"the limit that {memory() / 2**30:.3g} GB of memory sets"
    return ""


def check_episodes(n_episodes: int, n_columns: int) -> None:
    if limit := _exceeded(n_episodes * n_columns, MAX_EPISODE_VALUES, copies=2):
        raise ValueError(
            f"Splitting would make {n_episodes:,} episodes of {n_columns} columns, past {limit}. "
            "Take the direct route, which builds no episodes: PiecewiseExpPH(cutpoints=...) or "
            "tabulate_rates. Or use fewer cuts or rows."
        )


def check_cells(n_groups: int, n_intervals: int, n_columns: int) -> None:
    # Beside its own columns, a cell has its counts, its limits and the running sums behind them.
    if limit := _exceeded(n_groups * n_intervals * (n_columns + 16), MAX_EPISODE_VALUES, copies=1):
        raise ValueError(
            f"A table of {n_groups:,} groups by {n_intervals:,} intervals is past {limit}. Leave "
            "out ids, group continuous columns with pd.cut, or take the direct route: "
            "PiecewiseExpPH needs no table."
        )


def check_design(n_rows: int, n_columns: int) -> None:
    """Count the columns as they are held: a factor's codes are one, whatever its levels."""
    check_parameters(n_columns)
    copies = 3 * (1 + _SPELL_COLUMNS / max(n_columns, 1))
    if limit := _exceeded(n_rows * max(n_columns, 1), MAX_DESIGN_VALUES, copies):
        raise ValueError(
            f"The design matrix would have {n_rows:,} rows and {n_columns:,} columns, past "
            f"{limit}. Give factors as categories and not as dummies, group the rows with "
            "tabulate_rates, or pass a Dask DataFrame."
        )


def check_baseline(n_strata: int, n_intervals: int, n_terms: int, free: bool) -> None:
    # Each rate has a covariance with every term, and unless it is free with its stratum's others.
    values = n_strata * n_intervals * (1 + n_terms + (0 if free else n_intervals))
    limit = _exceeded(values, MAX_BASELINE_VALUES, copies=10)
    if not free and n_strata > MAX_SHAPED_STRATA:
        limit = f"the limit of {MAX_SHAPED_STRATA:,} strata under a shape or smoothing"
    if limit:
        raise ValueError(
            f"The baseline of {n_strata:,} strata by {n_intervals:,} intervals is past {limit}. "
            "Use fewer cuts or strata, or CoxPH(strata=...)."
        )


def check_risk_sets(n_sets: int, n_terms: int) -> None:
    # Each has the mean of every term among those at risk, even of a factor's every level.
    if limit := _exceeded(n_sets * n_terms, MAX_DESIGN_VALUES, copies=6):
        raise ValueError(
            f"{n_sets:,} event times by {n_terms:,} terms is past {limit}. Round the times, make "
            "a factor of many levels the strata, or use PiecewiseExpPH."
        )


def check_parameters(n_parameters: int) -> None:
    limit = _exceeded(int(n_parameters) ** 2, MAX_PARAMETERS**2, copies=13)
    if n_parameters > MAX_PARAMETERS:
        limit = f"the limit of {MAX_PARAMETERS:,}"
    if limit:
        raise ValueError(
            f"The model would solve for {n_parameters:,} parameters together, past {limit}. Merge "
            "rare levels, or use fewer interactions, cuts or strata."
        )


def check_prediction(n_rows: int, n_columns: int) -> None:
    if limit := _exceeded(n_rows * n_columns, MAX_PREDICTION_VALUES, copies=3):
        raise ValueError(
            f"This prediction needs an array of {n_rows:,} by {n_columns:,}, past {limit}. Ask for "
            "fewer times, or for the rows in batches."
        )
