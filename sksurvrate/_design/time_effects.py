"""Effects that change with time, and the baseline's shape, as arrays over the intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._inputs.frames import find_column
from .._inputs.limits import check_parameters
from .._inputs.options import as_list, check_choice
from .._numerics.arrays import Floats, Ints
from .._numerics.baseline_forms import BaselineForm
from .._numerics.grid import snap
from .coding import Coding
from .panel import TimeEffects
from .scheme import Scheme
from .splines import Smooth, Spline, splines_of

FORMS = ("interval", "linear", "log")
TRENDS = frozenset(FORMS[1:])
# A main effect and a difference from it in each later interval: an interaction with time.
CONTRASTS = "contrasts"
SMOOTH = "smooth"


def read_time_effects(
    time_effects: Any, coding: Coding, names: Sequence[str], choices: tuple[str, ...]
) -> dict[tuple[str, ...], str]:
    """Return the form of each term that changes with time."""
    if not isinstance(time_effects, Mapping):
        time_effects = dict.fromkeys(as_list(time_effects), "interval")
    forms = {}
    for key, form in time_effects.items():
        check_choice(f"time_effects[{key!r}]", form, choices)
        parts = key if isinstance(key, tuple) else (key,)
        term = tuple(find_column(part, names, "time_effects") for part in parts)
        if term not in coding.terms:
            raise ValueError(f"time_effects names {':'.join(term)!r}, which is not a covariate.")
        if len(term) == 1 and term[0] in splines_of(coding):
            raise ValueError(
                f"{term[0]!r} is in both smooth_features and time_effects. Keep it in one, or "
                "give the time effect to a coarser copy of it."
            )
        forms[term] = form
    return forms


def expand_terms(
    coding: Coding, forms: Mapping[tuple[str, ...], str], scheme: Scheme
) -> tuple[TimeEffects | None, tuple[str, ...]]:
    """Return how the coefficients act over time, and their names."""
    if not forms:
        return None, tuple(coding.names)
    labels = scheme.coarsened().labels
    n_periods, period = len(labels), snap(scheme.starts, scheme.coarsened().cuts)[1]
    by_column = np.repeat([forms.get(term, "") for term in coding.terms], coding.widths)
    check_parameters(n_periods * np.isin(by_column, ["interval", CONTRASTS]).sum())
    column, shapes, names = list[int](), list[Floats](), list[str]()
    for k, (name, form) in enumerate(zip(coding.names, by_column, strict=True)):
        parts: dict[str, Any] = {} if form == "interval" else {name: np.ones(len(scheme))}
        if form in ("interval", CONTRASTS):
            for j in range(form == CONTRASTS, n_periods):
                parts[f"{name}:{labels[j]}"] = period == j
        elif form == SMOOTH:
            parts |= {name + suffix: shape for suffix, shape in _curves_of_time(scheme).items()}
        elif form:
            suffix = ":time" if form == "linear" else ":log(time)"
            parts[name + suffix] = trend(form, scheme.trend_times)
        column += [k] * len(parts)
        shapes += parts.values()
        names += parts
    if not names:
        return None, ()
    return TimeEffects(np.array(column), np.column_stack(shapes) * 1.0), tuple(names)


def _curves_of_time(scheme: Scheme) -> dict[str, Floats]:
    """Return a straight line and its bends, as far as there are intervals to tell them apart."""
    times = scheme.trend_times
    curves = {":time": times - times.mean()} if len(times) > 1 else {}
    if len(times) > 2:
        bends = Spline.learn("time", times).bends(times)
        curves |= {f":time:bend{k + 1}": bends[:, k] for k in range(bends.shape[1])}
    return curves


def find_smooths(coding: Coding, forms: Sequence[str], columns: Ints) -> tuple[Smooth, ...]:
    """List the smooth terms, given each term's form and each coefficient's column."""
    smooths, splines, names = [], splines_of(coding), coding.names
    for term, form, width, end in zip(
        coding.terms, forms, coding.widths, np.cumsum(coding.widths), strict=True
    ):
        if form == SMOOTH:
            for k in range(end - width, end):
                places = np.flatnonzero(columns == k)
                smooths.append(Smooth(names[k], places, max(len(places) - 2, 0)))
        elif len(term) == 1 and term[0] in splines:
            places = np.searchsorted(columns, np.arange(end - width, end))
            smooths.append(Smooth(term[0], places, width - 1))
    return tuple(smooths)


def trend(form: str, times: Floats) -> Floats:
    return times if form == "linear" else np.log(times)


def read_baseline_form(baseline: str, smoothing: float, scheme: Scheme) -> BaselineForm:
    if baseline == "free" and smoothing == 0:
        return BaselineForm()
    check_parameters(len(scheme))
    if baseline == "free":
        # Steps between intervals, so that even a huge penalty is diagonal and spares the level.
        return BaselineForm(np.tri(len(scheme)), smoothing)
    basis = np.ones((len(scheme), 1))
    if baseline != "constant" and len(scheme) > 1:
        slope = trend(baseline, scheme.trend_times)
        basis = np.column_stack([basis, (slope - slope.mean()) / slope.std()])
    return BaselineForm(basis, smoothing)
