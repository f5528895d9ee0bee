"""What an estimator's parameters say of X's columns, and the layout that follows from them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._inputs.frames import find_column
from .._inputs.options import as_list
from .._inputs.reserved import RESERVED
from .._inputs.values import KEY_JOINER, key_column, key_parts
from .coding import Coding, declared_factors, read_interactions
from .layout import Layout
from .scheme import Scheme
from .splines import SplineCoding
from .time_effects import (
    CONTRASTS,
    FORMS,
    SMOOTH,
    TRENDS,
    expand_terms,
    find_smooths,
    read_time_effects,
)
from .variables import Variable

# The parameters that name a column of X, which is then not a covariate.
ROLES = (
    "time",
    "exposure",
    "background",
    "strata",
    "cluster",
    "subcluster",
    "design_strata",
    "cluster_weight",
    "subcluster_weight",
)
# Those that may name several, whose combinations are then the groups.
_KEYS = ("strata", "cluster", "subcluster", "design_strata")

Term = tuple[str, ...]


@dataclass(frozen=True)
class Terms:
    """X's column `names`, those with `roles`, and the options that make terms of the rest.

    `added_forms` are time effects beyond the estimator's own, for a test of proportionality.
    `smooth_features` is None for an estimator that has no smooth terms.
    """

    names: Sequence[str]
    roles: dict[str, str]
    categorical_features: Any = None
    reference: Any = None
    interactions: Any = None
    time_effects: Any = None
    smooth_features: list[str] | None = None
    added_forms: Mapping[Term, str] = field(default_factory=dict)

    @classmethod
    def read(cls, parameters: Mapping[str, Any], names: Sequence[str]) -> Terms:
        """Take whichever of the options an estimator has."""
        named = [role for role in ROLES if parameters.get(role) is not None]
        options = ("categorical_features", "reference", "interactions", "time_effects")
        roles = {role: _find_key(parameters[role], names, role) for role in named}
        chosen: dict[str, Any] = {name: parameters.get(name) for name in options}
        if "smooth_features" in parameters:
            keys = as_list(parameters["smooth_features"])
            chosen["smooth_features"] = [find_column(key, names, "smooth_features") for key in keys]
        return cls(names, roles, **chosen)

    @property
    def covariates(self) -> list[str]:
        taken = {*RESERVED, *role_columns(self.roles.values(), self.names)}
        return [name for name in self.names if name not in taken]

    def learn(self, rows: Any, scheme: Scheme) -> Layout:
        """Learn the coding from rows, here or in partitions. `timed` then adds the time effects."""
        name = self.roles.get("strata")
        factors = declared_factors(self.categorical_features, self.names).union(as_list(name))
        frame = rows.level_frame(self.covariates + as_list(name), factors)
        strata = None if name is None else Variable.factor(key_column(frame, name), name)
        coding = Coding.learn(
            frame,
            self.covariates,
            names=self.names,
            categorical_features=self.categorical_features,
            reference=self.reference,
            interactions=[term for term, _ in self._interactions() if len(term) > 1],
            strata=strata,
        )
        if self.smooth_features:
            if others := set(self.smooth_features).difference(self.covariates):
                raise ValueError(
                    f"smooth_features names {min(others)!r}, which has another role and is not a "
                    "covariate. Copy it to a new column to use it as both."
                )
            coding = SplineCoding.around(coding, frame, self.smooth_features)
        centre, names = rows.centre(coding), tuple(coding.names)
        return Layout(coding, centre, scheme, strata, None, names, rows.constant_rate, self.roles)

    def timed(self, layout: Layout, scheme: Scheme, *, free_baseline: bool) -> Layout:
        """Give a layout its final intervals, and the effects that change over them."""
        coding, centre, forms = layout.coding, layout.centre, self.time_forms(layout.coding)
        effects, names = expand_terms(coding, forms, scheme)
        if forms and not free_baseline:
            # Only a free baseline can absorb a centre whose effect changes with time.
            centre = centre * np.repeat([term not in forms for term in coding.terms], coding.widths)
        each = tuple(forms.get(term, "") for term in coding.terms)
        layout = replace(
            layout, centre=centre, scheme=scheme, effects=effects, names=names, forms=each
        )
        return replace(layout, smooths=find_smooths(coding, each, layout.columns))

    def time_forms(self, coding: Coding) -> dict[Term, str]:
        """Return the form of each term that changes with time."""
        with_time = [sorted(term) for term, timed in self._interactions() if timed]
        crossed = {term: CONTRASTS for term in coding.terms if sorted(term) in with_time}
        choices = FORMS if self.smooth_features is None else (*FORMS, SMOOTH)
        stated = read_time_effects(self.time_effects, coding, self.names, choices)
        return {**self.added_forms, **stated, **crossed}

    def has_trend(self, coding: Coding) -> bool:
        return not (TRENDS | {SMOOTH}).isdisjoint(self.time_forms(coding).values())

    def _interactions(self) -> list[tuple[Term, bool]]:
        """List the interactions less a table's time column, and whether each had that."""
        time = self.roles.get("time")
        terms = [
            [find_column(key, self.names, "interactions") for key in keys]
            for keys in read_interactions(self.interactions)
        ]
        return [(tuple(name for name in term if name != time), time in term) for term in terms]


def _find_key(key: Any, names: Sequence[str], role: str) -> str:
    several = role in _KEYS and isinstance(key, list | tuple) and 0 < len(key) <= len(names)
    return KEY_JOINER.join(find_column(part, names, role) for part in (key if several else [key]))


def role_columns(keys: Iterable[str], names: Collection[str]) -> list[str]:
    """List the columns of X behind some roles' keys."""
    return [part for key in keys for part in key_parts(key, names)]
