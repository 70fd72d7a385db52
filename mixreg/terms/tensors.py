"""A tensor product: a surface in two or three variables, with a smoothness for each.

Each variable has a *margin*: the constant, a line, and the functions of a curve, made orthonormal over the rows in such
a way that function i has the roughness dᵢ and no two have any in common. The surface's functions are their products.
The roughness of Σ bᵢⱼ fᵢ(x) gⱼ(z) along x is then Σ dᵢ bᵢⱼ², and likewise along z, so the precision is diagonal.

A product belongs to one *part* of the surface: the variables in which it is not constant. The parts of one variable are
the main effects. A term leaves out any part that another term has.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..special.types import Array
from .curves import Curve
from .smooths import Smooth, mean_products

_UNSEEN = 1e-12  # the least mean square of a margin's function, beside the greatest
_CHUNK = 20_000  # rows


@dataclass(frozen=True)
class Margin:
    """One variable's orthonormal functions. The first is the constant."""

    curve: Curve
    #: Takes the curve's columns to the other functions.
    rotation: Array
    #: The roughness of each function, beside that of the smoothest bent one.
    bends: Array

    @classmethod
    def of(cls, curve: Curve, x: Array, weights: Array) -> Margin:
        products, free = mean_products(curve.design, x[None], weights), int(curve.has_line)
        squares, axes = np.linalg.eigh(-products[free:, free:])  # the smoothest first
        squares = np.maximum(-squares, _UNSEEN * np.max(-squares, initial=0.0))
        signs = np.sign(np.sum(axes**3, axis=0) + 1e-8)  # so that the order of the rows does not choose them
        rotation = np.zeros(products.shape)
        rotation[:free, :free] = products[:free, :free] ** -0.5
        rotation[free:, free:] = (axes * signs / np.sqrt(squares)).T
        return cls(curve, rotation, np.r_[np.zeros(1 + free), squares[:1] / squares])

    def at(self, x: Array) -> Array:
        """Functions × rows."""
        return np.vstack([np.ones(x.size), self.rotation @ self.curve.design(x)])


@dataclass(frozen=True)
class Tensor(Smooth):
    """Its columns have mean 0 over the rows."""

    variables: tuple[str, ...]
    margins: tuple[Margin, ...]
    #: Variables × columns: which function of each margin is in each product.
    factors: Array
    #: What is taken off each product.
    means: Array

    @classmethod
    def learn(
        cls,
        names: tuple[str, Hashable],
        curves: dict[str, Curve],
        parts: Collection[frozenset[str]],
        values: Array,
        weights: Array,
    ) -> Tensor:
        """The surface with some of the parts, from a curve of each variable and the weighted values."""
        margins = tuple(Margin.of(curve, x, weights) for curve, x in zip(curves.values(), values, strict=True))
        every = product(*(range(margin.bends.size) for margin in reversed(margins)))
        kept = np.array([one[::-1] for one in every if frozenset(_varying(list(curves), one[::-1])) in parts]).T
        is_bent = _bends(margins, kept).any(axis=0)
        uncentred = cls(
            *names, tuple(curves), margins, kept[:, np.argsort(is_bent, kind="stable")], np.zeros(is_bent.size)
        )
        chunks = [slice(start, start + _CHUNK) for start in range(0, weights.size, _CHUNK)]
        totals = sum(uncentred.design(*values[:, rows]) @ weights[rows] for rows in chunks)
        return replace(uncentred, means=np.asarray(totals) / float(weights.sum()))

    @property
    def free_parts(self) -> list[str]:
        free = self.factors.T[: len(self.means) - self.penalised_count]
        return [":".join(_varying(self.variables, one)) for one in free]

    @property
    def penalised_count(self) -> int:
        return int(np.count_nonzero(_bends(self.margins, self.factors).any(axis=0)))

    @property
    def ranges(self) -> list[tuple[float, float]]:
        return [margin.curve.ends for margin in self.margins]

    @property
    def roughness(self) -> Array:
        bends = _bends(self.margins, self.factors)
        bends = bends[bends.any(axis=1)][:, bends.any(axis=0)]
        return bends / bends.sum(axis=0)

    def design(self, *values: Array) -> Array:
        """As with a curve, a penalised column is scaled so that its coefficient's square is its whole roughness."""
        bends = _bends(self.margins, self.factors).sum(axis=0)
        scales = np.where(bends > 0, bends * np.sum(1 / bends[bends > 0]), 1.0) ** -0.5
        columns = self.margins[0].at(values[0])[self.factors[0]]
        for margin, x, chosen in zip(self.margins[1:], values[1:], self.factors[1:], strict=True):
            columns *= margin.at(x)[chosen]
        columns *= scales[:, None]
        columns -= self.means[:, None]
        return columns


def _varying(variables: Sequence[str], factors: Sequence[int] | Array) -> list[str]:
    """The variables in which one product is not constant."""
    return [name for name, factor in zip(variables, factors, strict=True) if factor]


def _bends(margins: Sequence[Margin], factors: Array) -> Array:
    """Variables × columns: the roughness of each product along each variable."""
    return np.array([margin.bends[chosen] for margin, chosen in zip(margins, factors, strict=True)])
