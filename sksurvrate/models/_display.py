"""A fitted model's notebook display: scikit-learn's diagram, and then the coefficients."""

import html
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr

from .._core import core_of
from .._warnings import hushed

_MAX_ROWS = 40


def mime_bundle(model: Any, **options: Any) -> dict[str, str]:
    """Serve as `_repr_mimebundle_`, which Jupyter asks for."""
    bundle = {"text/plain": repr(model)}
    if get_config()["display"] == "diagram":
        bundle["text/html"] = _page(model)
    return bundle


@property  # type: ignore[misc]
def html_method(model: Any) -> Any:
    """Serve as `_repr_html_`, which must not exist when scikit-learn is set to display text."""
    if get_config()["display"] != "diagram":
        raise AttributeError("_repr_html_ needs set_config(display='diagram').")
    return lambda: _page(model)


def _page(model: Any) -> str:
    with hushed(), np.errstate(all="ignore"):
        return estimator_html_repr(model) + _coefficients(model)


def _coefficients(model: Any) -> str:
    try:
        table, status = model.summary(), core_of(model).status()
    except NotFittedError:
        return ""
    except Exception as error:  # looking at a model must work, whatever state it is in
        return _note(f"No table of coefficients: {error}")
    if len(table) == 0:
        return ""
    notes = ["Limits are 95%."] if "lower" in table else []
    if len(table) > _MAX_ROWS:
        notes.append(f"summary() has all {len(table):,} terms.")
    if not status.converged:
        notes.append("The fit did not converge.")
    for problem, terms in (("Collinear", status.aliased), ("Infinite", status.infinite)):
        if terms:
            notes.append(f"{problem}: {', '.join(sorted(terms)[:_MAX_ROWS])}.")
    shown = table.to_html(max_rows=_MAX_ROWS, float_format="{:.4g}".format, escape=True, border=0)
    # Jupyter would read the text between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{shown}{_note(" ".join(notes))}</div>'


def _note(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"
