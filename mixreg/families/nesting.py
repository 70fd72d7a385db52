"""How families lie in larger ones: in mixtures, in those with point masses, and in the GIG law, with its shape "p"."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .base import Family, Limit
from .classical import Classical
from .counts import MixedPoisson
from .gega import GeGa
from .masses import WithMasses
from .mixing import MIXINGS
from .mixture import MixtureFamily
from .nef import NEF
from .tweedie import TweedieKernel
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


def _parts(family: Family) -> tuple[Family, tuple[str, ...]]:
    """The family without its point masses, and their names."""
    return (family.base, family.masses) if isinstance(family, WithMasses) else (family, ())


def matching_kernel(family: Family) -> Family | None:
    """The family, with the same point masses, whose likelihood has the equations of the matching GLM; if one has."""
    base, response = _parts(family)[0], family.response
    kernel: Family
    if isinstance(base, TweedieKernel):
        kernel = replace(base.with_mixing(None), power=base.response.power)
    elif Classical(response.glm_name).response == response:
        kernel = Classical(response.glm_name)
    else:
        return None
    return replace(family, base=kernel, reached=()) if isinstance(family, WithMasses) else kernel


def adds_mixing(outer: Family, inner: Family) -> bool:
    """Whether `outer` is a mixture of which `inner` is the kernel, point masses aside."""
    kernel = _parts(outer)[0].without_mixing
    return kernel is not None and kernel.contains(_parts(inner)[0])


def contains_law(outer: Family, inner: Family) -> bool:
    """Whether `outer` contains `inner`, point masses aside: inside it, or at the limit of no mixing."""
    return _parts(outer)[0].contains(_parts(inner)[0]) or adds_mixing(outer, inner)


def contains_masses(outer: Family, inner: Family) -> bool:
    """Whether `outer` has the point masses of `inner`, and is left with those alone if the rest have a chance of 0."""
    if is_count_hurdle(outer) != is_count_hurdle(inner):  # an absent hurdle leaves a zero-truncated law
        return False
    return set(_parts(inner)[1]) <= set(_parts(outer)[1])


def added_masses(outer: Family, inner: Family) -> list[str]:
    """The point masses that `outer` needs to do without, to be left with those of `inner`."""
    if not contains_masses(outer, inner):
        return []
    return [name for name in _parts(outer)[1] if name not in _parts(inner)[1]]


def special_families(family: Family) -> list[Family]:
    """The families without the shape "p" that this one contains, inside or at a limit."""
    if isinstance(family, Wrapper):
        return [replace(family, base=case) for case in special_families(family.inner)]
    if not isinstance(family, MixtureFamily) or "p" not in family.index or family.reached:
        return []
    return [replace(family, mixing=mixing) for mixing in MIXINGS.values() if len(mixing.shapes) == 1]


def other_mixtures(family: Family) -> dict[str, Family]:
    """The same kernel and point masses under each other mixing law, by its name."""
    if isinstance(family, Wrapper):
        return {name: replace(family, base=other) for name, other in other_mixtures(family.base).items()}
    if isinstance(family, MixtureFamily):
        return {name: replace(family, mixing=law) for name, law in MIXINGS.items() if name != family.mixing.name}
    if isinstance(family, TweedieKernel):
        return {name: family.with_mixing(law) for name, law in MIXINGS.items()}
    kinds = [kind for kind in (GeGa, MixedPoisson, NEF) if family == Classical(kind.kernel_name)]
    return {name: kind.with_mixing(name) for kind in kinds for name in MIXINGS}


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
