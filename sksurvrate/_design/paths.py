"""The rows to predict for, as pieces of each subject's time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.frames import as_series
from .._inputs.limits import check_prediction
from .._inputs.values import factorize, non_negative, refuse_near_duplicates
from .._numerics.arrays import Floats, Ints
from .._numerics.grid import TOLERANCE, locate, split
from .episodes import Episodes, as_episodes


def read_paths(frame: pd.DataFrame, subject: Any = None, start: Any = None) -> Episodes:
    """Return episodes whose `row` numbers the subjects, each lasting for ever."""
    episodes = as_episodes(frame)
    opens = episodes.opens
    if episodes.start[opens].any() or np.isfinite(episodes.stop[np.roll(opens, -1)]).any():
        raise ValueError(
            "These episodes cover only the time that each row was followed, which depends on its "
            "outcome. To predict, split with IntervalSplitter.transform(X)."
        )
    if subject is None and start is None:
        return episodes
    if subject is None or start is None:
        raise ValueError(
            "A covariate path needs both subject= and start=, each with a value a row."
        )
    who, ids = factorize(as_series(subject, "subject"), "subject")
    refuse_near_duplicates(ids, "subject", fold_case=False)
    begin = non_negative(start, "start")
    for name, values in (("subject", who), ("start", begin)):
        if len(values) != episodes.n_rows:
            raise ValueError(
                f"{name} has {len(values):,} values but X has {episodes.n_rows:,} rows."
            )

    order = np.lexsort((begin, who))
    continues = np.diff(who[order]) == 0
    repeated = order[1:][continues & (np.diff(begin[order]) <= TOLERANCE * begin[order][1:])]
    if len(repeated):
        k = repeated[0]
        raise ValueError(
            f"Subject {ids[who[k]]!r} has two rows that start at {begin[k]:g}. Keep one of them."
        )
    end = np.full(len(begin), np.inf)
    end[order[:-1][continues]] = begin[order[1:][continues]]
    # A first row also holds before its start, where a frailty's selection may need the hazard.
    firsts = order[np.append(True, ~continues)]
    since = begin.copy()
    since[firsts] = 0
    pieces = episodes.during(since, end, False)
    pieces = replace(pieces, row=who[pieces.row], entry=begin[firsts])
    return pieces.take(np.lexsort((pieces.start, pieces.row)))


def from_origin(paths: Episodes, origin: Floats | float) -> Episodes:
    """Drop the pieces that end before the curves start."""
    over = paths.stop <= origin * (1 + TOLERANCE)
    return paths.take(~over) if over.any() else paths


def split_paths(paths: Episodes, cuts: Floats) -> tuple[Ints, Ints, Floats]:
    """Cut pieces at the cuts: return each part's piece, interval and start."""
    entry, exit, first, last = locate(paths.start, paths.stop, cuts, False)
    check_prediction(int((last - first + 1).sum()), 4)
    piece, interval, start, _ = split(entry, exit, first, last, cuts)
    return piece, interval, start


def read_times(times: Any, default: Floats) -> Floats:
    if times is None:
        return default
    return non_negative([times] if np.ndim(times) == 0 else times, "times", allow_inf=True)


def read_given(given: Any, n_subjects: int) -> Floats:
    values = non_negative(np.full(n_subjects, given) if np.ndim(given) == 0 else given, "given")
    if len(values) != n_subjects:
        raise ValueError(
            f"given must be one time, or one for each of the {n_subjects:,} subjects; got "
            f"{len(values):,}."
        )
    return values
