"""A smooth function of one variable: a straight line, which is free, and the functions of a basis, which are penalised.

All its columns have mean 0 over the rows, and the penalised ones have no trend there either.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..special.types import Array
from .smooths import Smooth, mean_products, trends_and_scale

_ROUNDING = 1e-15  # relative
_CROWD = 2  # distinct values
_MOST_SPREAD = 5e8  # the range, over the narrowest span of a quarter of the distinct values

#: Each kind of basis, by the name that calls it in a formula.
BASES: dict[str, type[CurveBasis]] = {}


class CurveBasis(ABC):
    """Functions of one variable, whose coefficients have a `Ridge` prior: so their sum of squares is the roughness.

    A subclass is a dataclass, and names its `keyword`. It is then a term of any formula, as in ``keyword(x, k=8)``.
    """

    keyword: ClassVar[str]

    def __init_subclass__(cls, keyword: str) -> None:
        super().__init_subclass__()
        cls.keyword = keyword
        BASES[keyword] = cls

    @classmethod
    @abstractmethod
    def over(cls, distinct: Array, size: int) -> Self:
        """`size` - 2 functions for some sorted values, of which there are `size` or more. A line is added to them."""

    @classmethod
    def cyclic(cls, period: tuple[float, float], size: int) -> Self:
        """`size` - 1 functions that repeat with a period."""
        raise ValueError(f"{cls.keyword}() has no cyclic form. Use s(x, cyclic=...).")

    @abstractmethod
    def at(self, values: Array) -> Array:
        """Rows × functions."""

    def slope_bounds(self) -> Array:
        """Rows × functions. Any sum of the functions has all its slopes within the range of that sum of the columns."""
        raise ValueError(f"{self.keyword}() has no monotone form. Use s(x, monotone=...).")


@dataclass(frozen=True)
class Curve(Smooth):
    """A smooth function of one variable."""

    #: The least and the greatest value that it has seen, or its period; and their mean.
    ends: tuple[float, float]
    centre: float
    has_line: bool
    #: None if the values are too few for more than a line.
    basis: CurveBasis | None
    #: What the basis's functions are divided by, so that their coefficients' sd is the curve's, in RMS over the rows.
    scale: float
    #: The least-squares fit of each of those on the constant and any line, to be taken off it.
    trends: Array
    #: 1 if it never falls, -1 if it never rises, and else 0.
    direction: int = 0

    @classmethod
    def learn(
        cls,
        kind: type[CurveBasis],
        size: int,
        period: tuple[float, float] | None,
        names: tuple[str, Hashable],
        x: Array,
        weights: Array,
    ) -> Curve:
        """The curve of at most `size` functions for some weighted values. `names` are its label and its level."""
        distinct = _distinct(x, period)
        if distinct.size < 2:
            raise ValueError(
                f"The smooth {names[0]} has only one value, {x[0]:g}, to go on. Drop the term, or merge levels."
            )
        if period is None:
            check_spacing(names[0], distinct)
        low, high = period or (x.min(), x.max())
        size, weights = min(size, distinct.size), weights / weights.sum()
        line = cls(*names, (float(low), float(high)), float(weights @ x), period is None, None, 1.0, np.empty((0, 0)))
        if period is not None:
            return line._with_basis(kind.cyclic(period, max(size, 3)), x, weights)
        return line._with_basis(kind.over(distinct, size), x, weights) if size > 2 else line

    def _with_basis(self, basis: CurveBasis, x: Array, weights: Array) -> Curve:
        products = mean_products(lambda x: np.vstack([self._free(x), basis.at(x).T]), x[None], weights)
        trends, scale = trends_and_scale(products, 1 + self.has_line)
        return replace(self, basis=basis, scale=scale, trends=trends)

    @property
    def free_parts(self) -> list[str]:
        return ["line"] * self.has_line

    @property
    def penalised_count(self) -> int:
        return int(self.trends.shape[1])

    @property
    def ranges(self) -> list[tuple[float, float]]:
        return [self.ends]

    @property
    def rises(self) -> Array | None:
        if not self.direction:
            return None
        if self.basis is None:
            return np.full((1, 1), float(self.direction))
        slopes = self.basis.slope_bounds() * (self.ends[1] - self.ends[0]) / self.scale - self.trends[1]
        return self.direction * np.c_[np.ones(len(slopes)), slopes]

    def _free(self, x: Array) -> Array:
        """The constant and any line."""
        if not self.has_line:
            return np.ones((1, x.size))
        return np.array([np.ones(x.size), (x - self.centre) / (self.ends[1] - self.ends[0])])

    def design(self, *values: Array) -> Array:
        (x,) = values
        free = self._free(x)
        if self.basis is None:
            return free[1:]
        return np.vstack([free[1:], self.basis.at(x).T / self.scale - self.trends.T @ free])


def check_spacing(label: str, distinct: Array) -> None:
    """Raise if some values lie so far from a crowd of others that rounding would lose the curve among those."""
    crowd = distinct.size // 4
    if crowd < _CROWD:
        return
    narrowest = np.min(distinct[crowd:] - distinct[:-crowd])
    if np.ptp(distinct) > _MOST_SPREAD * narrowest:
        lower, middle, upper = np.quantile(distinct, [0.25, 0.5, 0.75])
        farthest = max(distinct[0], distinct[-1], key=lambda value: abs(value - middle))
        raise ValueError(
            f"The smooth {label} has the value {farthest:.12g}, while half of its values lie between {lower:.4g} and "
            f"{upper:.4g}, and a quarter within {narrowest:.2g} of each other. No one curve can resolve both. If that "
            "value is a code for missing, make it NaN; if the variable is that skewed, smooth its log or its rank."
        )


def _distinct(x: Array, period: tuple[float, float] | None) -> Array:
    """The sorted values, within any period. Those that differ only by rounding, as 0.1 + 0.2 and 0.3 do, are one."""
    values = np.unique(x if period is None else (x - period[0]) % (period[1] - period[0]))
    before = -np.inf if period is None else values[-1] - (period[1] - period[0])
    sizes = np.abs(values) if period is None else np.abs(x).max() + np.abs(period).max()
    return values[np.diff(values, prepend=before) > _ROUNDING * sizes]
