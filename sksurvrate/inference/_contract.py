"""What the estimators tell this package of their fits, so that it need not import them."""

from dataclasses import dataclass

from .._numerics.arrays import Floats


@dataclass(frozen=True)
class FitStatus:
    """Whether a fit converged, and the terms that have no estimate or an infinite one."""

    converged: bool = True
    aliased: frozenset[str] = frozenset()
    infinite: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Structure:
    """What a model is made of, for judging whether it is a special case of another.

    Likelihoods compare only within a `family`. `frailties` has each level's column and
    distribution. `caveat` names what keeps the ratio from being chi-squared, if anything.
    `closed` is None for a table, whose events are already in their intervals.
    """

    family: str
    cuts: Floats
    variables: frozenset[str]
    frailties: frozenset[tuple[str, str]] = frozenset()
    caveat: str = ""
    closed: str | None = None
