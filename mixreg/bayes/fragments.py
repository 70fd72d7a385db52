"""The fragments of a factor graph, and the nodes that they send messages to.

A message is a vector of natural parameters. A node's density is made from the sum of the messages that reach it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Generic, TypeVar, cast

import numpy as np
from scipy import special

from ..special.types import Array
from .densities import Density, Gaussian, Scalar
from .skew_t_fragment import SkewTFragment

Q = TypeVar("Q", bound=Gaussian | Scalar)


@dataclass(eq=False)
class Node(Generic[Q]):
    """An unknown, with its current density `q` and the fragments that involve it."""

    q: Q
    fragments: list[Fragment] = field(default_factory=list)

    def messages(self) -> Array:
        """The sum of what its fragments would send now."""
        return np.asarray(sum(fragment.message(self) for fragment in self.fragments))

    def update(self) -> None:
        """Replace `q` by the best one, given all the others."""
        self.q = cast(Q, type(self.q)(self.messages()))


class Fragment(ABC):
    """One factor of the joint density."""

    def __init__(self, *nodes: Node) -> None:
        for node in nodes:
            node.fragments.append(self)

    @abstractmethod
    def message(self, node: Node) -> Array:
        """The mean of the factor's log over the other nodes, as natural parameters for `node`."""

    @abstractmethod
    def bound(self) -> float:
        """The mean of the factor's log."""


class ScalarPrior(Fragment):
    """A fixed prior in the node's own family."""

    def __init__(self, node: Node[Scalar], natural: list[float], constant: float) -> None:
        super().__init__(node)
        self.node, self.natural, self.constant = node, np.array(natural), constant

    @classmethod
    def normal(cls, node: Node[Scalar], mean: float, sd: float) -> ScalarPrior:
        return cls(node, [0, -0.5 / sd**2, 0, mean / sd**2], -0.5 * (mean / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)))

    @classmethod
    def gamma(cls, node: Node[Scalar], shape: float, rate: float) -> ScalarPrior:
        return cls(node, [0, -rate, shape - 1], shape * np.log(rate) - special.gammaln(shape))

    @classmethod
    def inverse_chi_square(cls, node: Node[Scalar], scale: float) -> ScalarPrior:
        """Inverse-χ²(1, 1/scale²)."""
        return cls(node, [-1.5, 0, -0.5 / scale**2], -np.log(scale * np.sqrt(2 * np.pi)))

    def message(self, node: Node) -> Array:
        return self.natural

    def bound(self) -> float:
        return float(self.natural @ self.node.q.moments + self.constant)


class NestedInverseChiSquare(Fragment):
    """variance | outer ~ inverse-χ²(1, 1/outer). With that prior on `outer` too, its root is half-Cauchy."""

    def __init__(self, variance: Node[Scalar], outer: Node[Scalar]) -> None:
        super().__init__(variance, outer)
        self.variance, self.outer = variance, outer

    def message(self, node: Node) -> Array:
        other, power = (self.outer, -1.5) if node is self.variance else (self.variance, -0.5)
        return np.array([power, 0, -0.5 * other.q.moments[2]])

    def bound(self) -> float:
        own = self.message(self.variance) @ self.variance.q.moments
        return float(own - 0.5 * (self.outer.q.moments[0] + np.log(2 * np.pi)))


class GaussianPrior(Fragment):
    """A fixed normal prior on the first coefficients."""

    def __init__(self, theta: Node[Gaussian], mean: Array, precision: Array) -> None:
        super().__init__(theta)
        self.theta, self.mean, self.precision = theta, mean, precision
        self.constant = 0.5 * np.linalg.slogdet(precision / (2 * np.pi))[1]

    def message(self, node: Node) -> Array:
        size, count = self.theta.q.mean.size, self.mean.size
        natural = np.zeros((size, size + 1))
        natural[:count, :count], natural[:count, -1] = self.precision, self.precision @ self.mean
        return natural

    def bound(self) -> float:
        gap, root = self.theta.q.mean[: self.mean.size] - self.mean, self.theta.q.root[: self.mean.size]
        return float(self.constant - 0.5 * (gap @ self.precision @ gap + np.sum(root * (self.precision @ root))))


class GaussianPenalisation(Fragment):
    """A block of coefficients is N(0, variance·I)."""

    def __init__(self, theta: Node[Gaussian], block: slice, variance: Node[Scalar]) -> None:
        super().__init__(theta, variance)
        self.theta, self.block, self.variance = theta, block, variance

    def message(self, node: Node) -> Array:
        q, places = self.theta.q, np.arange(self.block.start, self.block.stop)
        if node is self.variance:
            return np.array([-places.size / 2, 0, -0.5 * (np.sum(q.mean[places] ** 2) + np.sum(q.root[places] ** 2))])
        natural = np.zeros((q.mean.size, q.mean.size + 1))
        natural[places, places] = self.variance.q.moments[2]
        return natural

    def bound(self) -> float:
        natural = self.message(self.variance)
        return float(natural @ self.variance.q.moments + natural[0] * np.log(2 * np.pi))


class SkewTLikelihood(Fragment):
    """A `SkewTFragment`, tied to the nodes that have its names."""

    def __init__(self, rows: SkewTFragment, **nodes: Node) -> None:
        super().__init__(*nodes.values())
        self.rows = rows
        self.names = {node: name for name, node in nodes.items()}
        self._bound = np.nan

    def _densities(self) -> dict[str, Density]:
        return {name: node.q for node, name in self.names.items()}

    def update_rows(self, rounds: int) -> None:
        self._bound = self.rows.update_rows(self._densities(), rounds=rounds)

    def message(self, node: Node) -> Array:
        return self.rows.message(self.names[node], self._densities())

    def bound(self) -> float:
        """With the entropy of the rows' densities. It holds just after `update_rows`."""
        return self._bound
