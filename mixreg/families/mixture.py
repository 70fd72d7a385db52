"""A family as a kernel times a mixing law: everything that does not depend on which."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..distributions.kernels import Kernel
from ..distributions.law import Law
from ..distributions.mixture import Mixture
from ..special import jet
from ..special.gig import GIG
from ..special.types import Array, Value
from .base import EMTerms, Family, Limit, Parameter
from .classical import Classical
from .mixing import MIXINGS, Edge, Mixing

_LARGEST_LOG_SHAPE = 45.0  # a shape beyond e^±45 is at its limit to within rounding
_DEEPEST_LOG_SHAPE = 150.0  # and beyond this its powers underflow


@dataclass(frozen=True)
class MixtureFamily(Family):
    """Subclasses supply the kernel, as `without_mixing`, and the law. The kernel's parameters come first."""

    mixing: Mixing

    @property
    @abstractmethod
    def kernel_parameters(self) -> tuple[Parameter, ...]:
        """The mean, and the shapes of the law of y given τ."""

    @property
    def noiseless(self) -> Limit | None:
        """The limit at which the kernel has no spread left, if it has one."""
        return None

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.kernel_parameters, *self.mixing.shapes)

    @cached_property
    def edge(self) -> Edge | None:
        """The limit that the mixing law has reached."""
        return next((limit for limit in self.reached if isinstance(limit, Edge)), None)

    @property
    def unmixed(self) -> bool:
        """Whether τ is 1, so that the kernel alone remains."""
        return self.edge is not None and self.edge.law is None

    def limits(self) -> tuple[Limit, ...]:
        if self.unmixed:
            return ()
        edges = () if self.edge else self.mixing.edges
        if self.noiseless in self.reached:
            return tuple(edge for edge in edges if edge.law is not None)
        return edges if self.noiseless is None else (*edges, self.noiseless)

    def leads_to(self, limit: Limit, levels: Sequence[float]) -> bool:
        if not isinstance(limit, Edge) or "p" not in self.index:
            return True
        return bool(limit.orders[0] <= levels[self.index["p"]] < limit.orders[1])

    def contains(self, other: Family) -> bool:
        if other == self:
            return True
        # The gamma and inverse gamma laws lie on the boundary, where the chi-square law does not hold.
        inside = ("invgauss", "recipinvgauss") if "p" in self.index else ()
        return any(other == replace(self, mixing=MIXINGS[name]) for name in inside)

    def tau(self, predictors: Sequence[Value]) -> GIG | None:
        """The law of the latent scale; None where it is 1. A wrapper's further predictors are ignored."""
        lam, *others = predictors[len(self.kernel_parameters) : len(self.parameters)]
        if self.edge is not None:
            return None if self.edge.law is None else self.edge.law(lam, *others)
        if jet.any_of(abs(jet.value_of(lam)) > _LARGEST_LOG_SHAPE):
            lam = jet.at_most(lam, _LARGEST_LOG_SHAPE)
            lam = -jet.at_most(-lam, self._deepest)
        return self.mixing.law(lam, *others)

    @property
    def _deepest(self) -> float:
        """How far log λ may fall. Towards a tail with no mean, λ goes on setting the scale."""
        return _DEEPEST_LOG_SHAPE if any(edge.rescales for edge in self.mixing.edges) else _LARGEST_LOG_SHAPE

    def log_scale(self, predictors: Sequence[Value]) -> Value:
        """The mode of log τ."""
        tau = self.tau(predictors)
        return 0.0 if tau is None else tau.mode

    def em_shapes(self, means: Mapping[str, float], levels: Sequence[float]) -> dict[str, float]:
        update = self.mixing.em_update(means, levels[self.index["lam"]])
        return {} if update is None else {"lam": update}


def mixing_named(name: str) -> Mixing | None:
    """The mixing law that a user asks for. "none" is None."""
    if not isinstance(name, str) or name not in (*MIXINGS, "none"):
        raise ValueError(f"mixing must be one of {[*MIXINGS, 'none']}, not {name!r}.")
    return MIXINGS.get(name)


@dataclass(frozen=True)
class ConjugateMixture(MixtureFamily):
    """A mixture whose kernel leaves τ a GIG law, given y."""

    #: The kernel's name among the `Classical` families.
    kernel_name: ClassVar[str]

    @classmethod
    def with_mixing(cls, name: str) -> Family:
        """The family of the mixing law that a user asks for. "none" gives the kernel alone."""
        mixing = mixing_named(name)
        return Classical(cls.kernel_name) if mixing is None else cls(mixing)

    @property
    def without_mixing(self) -> Family:
        return Classical(self.kernel_name)

    @abstractmethod
    def kernel(self, predictors: Sequence[Value], tau: GIG | None) -> Kernel:
        """The law of y given τ, for τ ~ `tau`."""

    def noiseless_law(self, predictors: Sequence[Value], tau: GIG) -> Law:
        """The law at the `noiseless` limit."""
        raise NotImplementedError

    @abstractmethod
    def kernel_em_terms(self, y: Array, predictors: Sequence[Value], moments: dict[str, Value]) -> EMTerms:
        """The kernel's share of the E-step, given the posterior "tau", "inverse" and "log" moments."""

    def law(self, predictors: Sequence[Value]) -> Law:
        tau = self.tau(predictors)
        if tau is None:
            return self.kernel(predictors, None)
        if self.noiseless in self.reached:
            return self.noiseless_law(predictors, tau)
        return Mixture(self.kernel(predictors, tau), tau)

    def em_terms(self, y: Array, predictors: Sequence[Value]) -> EMTerms:
        law = self.law(self.variables(predictors))
        if not isinstance(law, Mixture):
            return super().em_terms(y, predictors)
        moments = dict(zip(("log", "tau", "inverse"), law.posterior(y).expectations(), strict=True))
        complete = law.surrogate(y).hess
        weights = {(j, j): np.abs(complete[j, j]) for j in self.active}
        own = self.kernel_em_terms(y, predictors, moments)
        return EMTerms(weights | own.weights, moments | own.statistics)
