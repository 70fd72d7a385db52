"""What every smooth function has in common, whether it is a curve or a surface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from ..special.types import Array

_CHUNK = 20_000  # rows to write out at a time


@dataclass(frozen=True)
class Smooth(ABC):
    """One smooth function: that of a term, or of one level of its `by`. Its free columns precede its penalised ones."""

    label: str
    level: Hashable

    @property
    @abstractmethod
    def free_parts(self) -> list[str]:
        """What each column without a penalty is, such as "line"."""

    @property
    @abstractmethod
    def penalised_count(self) -> int: ...

    @property
    @abstractmethod
    def ranges(self) -> list[tuple[float, float]]:
        """For each variable, the least and the greatest value that it has seen, or its period."""

    @abstractmethod
    def design(self, *values: Array) -> Array:
        """Columns × rows, from the values of each variable."""

    @property
    def roughness(self) -> Array | None:
        """As in `Ridge`."""
        return None

    @property
    def rises(self) -> Array | None:
        """As in `Monotone`, if it is that."""
        return None

    @property
    def free_names(self) -> list[str]:
        return [f"{self.label}[{part}]" for part in self.free_parts]

    @property
    def penalised_names(self) -> list[str]:
        return [f"{self.label}[{k + 1}]" for k in range(self.penalised_count)]

    @property
    def names(self) -> list[str]:
        return self.free_names + self.penalised_names


@dataclass(frozen=True)
class Varying(Smooth):
    """The coefficient of a number w, as a constant plus a smooth function. Its term multiplies these columns by w."""

    varying: Smooth
    #: The root mean square of w, which keeps the penalty free of its unit.
    size: float

    @property
    def free_parts(self) -> list[str]:
        return ["constant", *self.varying.free_parts]

    @property
    def penalised_count(self) -> int:
        return self.varying.penalised_count

    @property
    def ranges(self) -> list[tuple[float, float]]:
        return self.varying.ranges

    @property
    def roughness(self) -> Array | None:
        return self.varying.roughness

    @property
    def rises(self) -> Array | None:
        return self.varying.rises

    def design(self, *values: Array) -> Array:
        return np.vstack([np.ones(values[0].size), self.varying.design(*values) / self.size])


def mean_products(columns_at: Callable[..., Array], values: Array, weights: Array) -> Array:
    """The weighted mean of the product of each two columns. `values` are variables × rows."""
    products = 0.0
    for start in range(0, weights.size, _CHUNK):
        rows = slice(start, start + _CHUNK)
        columns = columns_at(*values[:, rows]) * np.sqrt(weights[rows])
        products = products + columns @ columns.T
    return np.asarray(products) / weights.sum()


def trends_and_scale(products: Array, free: int) -> tuple[Array, float]:
    """From the `mean_products` of some free columns and then some functions, what makes those functions a term.

    The scale is the root mean square of a sum of the functions, less their trends, with standard normal coefficients.
    The trends are the least-squares fit of each function on the free columns, over that scale.
    """
    trends = np.linalg.solve(products[:free, :free], products[:free, free:])
    scale = float(np.sqrt(np.trace(products[free:, free:] - products[free:, :free] @ trends)))
    return trends / scale, scale
