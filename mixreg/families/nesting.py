"""How families lie in larger ones: in those with point masses, and in the GIG law, whose shapes are "lam" and "p"."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .base import Family, Limit
from .masses import WithMasses
from .mixing import MIXINGS
from .mixture import MixtureFamily
from .wrapper import Wrapper


class Embedding(NamedTuple):
    """Where a point of a special case lies in the GIG family."""

    limits: tuple[Limit, ...]
    #: Takes the special case's predictor of "lam" to the GIG's.
    lam_factor: float
    p: float


def is_count_hurdle(family: Family) -> bool:
    """Whether a mass gives all the zeros of a count."""
    return isinstance(family, WithMasses) and family.is_hurdle


def shares_positive_counts(outer: Family, inner: Family) -> bool:
    """Whether `outer` is a count hurdle that contains the law of the positive counts of `inner`, which is not one."""
    if not (isinstance(outer, WithMasses) and outer.is_hurdle) or is_count_hurdle(inner):
        return False
    return outer.base.contains(inner.base if isinstance(inner, WithMasses) else inner)


def added_masses(outer: Family, inner: Family) -> list[str]:
    """The point masses that, with a chance of 0, leave of `outer` a family that contains `inner`; empty if none do."""
    if not isinstance(outer, WithMasses) or is_count_hurdle(outer):  # which leaves a zero-truncated law
        return []
    base, kept = (inner.base, inner.masses) if isinstance(inner, WithMasses) else (inner, ())
    if not (set(kept) <= set(outer.masses) and outer.base.contains(base)):
        return []
    return [name for name in outer.masses if name not in kept]


def special_families(family: Family) -> list[Family]:
    """The families without the shape "p" that this one contains, inside or at a limit."""
    if isinstance(family, Wrapper):
        return [replace(family, base=case) for case in special_families(family.inner)]
    if not isinstance(family, MixtureFamily) or "p" not in family.index or family.reached:
        return []
    return [replace(family, mixing=mixing) for mixing in MIXINGS.values() if len(mixing.shapes) == 1]


def embedding(family: Family, case: Family, levels: Sequence[float]) -> Embedding | None:
    """The place in `family` of one of its `special_families` at these levels; None if that has no mixing."""
    if isinstance(family, Wrapper) and isinstance(case, Wrapper):
        found = embedding(family.inner, case.inner, levels)
        if found is None:
            return None
        own_limits = [limit for limit in case.reached if limit not in case.inner.reached]
        return found._replace(limits=(*found.limits, *own_limits))

    assert isinstance(family, MixtureFamily) and isinstance(case, MixtureFamily)
    tau = case.tau(levels)
    if tau is None:
        return None
    p = tau.up - tau.down
    limits = tuple(limit for limit in case.reached if limit != case.edge)
    if tau.up > 0 and tau.down > 0:  # an inverse Gaussian, whose λ is the GIG's, or its reciprocal, with 1/(λ - 1)
        return Embedding(limits, -np.sign(p), np.sign(p) / 2)
    edge = next(edge for edge in family.mixing.edges if edge.side < 0 and edge.orders[0] <= p < edge.orders[1])
    return Embedding((*limits, edge), 0.0, p)
