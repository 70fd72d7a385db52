"""Rows whose fitted spread collapses to 0.

If a submodel lets some rows have a spread of their own, and the mean fits those rows exactly, the likelihood grows
without bound as that spread shrinks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...exceptions import SpikeError
from ...special.types import Array
from ..problems.problem import Problem
from ..problems.rows import Block
from ..sweeps.least_squares import fits_exactly

#: A spread this small is taken for none: on the log or logit scale, or beside the wider spreads of a real response.
_NO_SPREAD = 1e-9
_LITTLE_SPREAD = 1e-3  # this is enough, where it can be shown that nothing stops the spread from shrinking on
_NEAR = 100  # how many such spreads a collapsed row may lie from its fit


class _Found(NamedTuple):
    rows: int
    weight: float
    #: The products of the rows' indicator with each basis vector of the shapes' designs.
    products: Array


@dataclass(frozen=True)
class Collapse:
    """The rows that have no spread left at some coefficients."""

    problem: Problem
    coefficients: Array
    threshold: float = _NO_SPREAD

    @property
    def is_possible(self) -> bool:
        family = self.problem.family
        shapes = [j for j in family.active if j > 0 and not family.parameters[j].is_mass]
        return not family.response.is_discrete and not all(self.problem.is_constant(j) for j in shapes)

    @cached_property
    def _least_spread(self) -> float:
        if not self.problem.family.response.is_signed:
            return self.threshold
        spreads = self.problem.law(self.problem.rows.sample, self.coefficients).locate()[1]
        return self.threshold * float(np.quantile(spreads, 0.9))

    def rows_of(self, block: Block) -> Array:
        """Which rows of a block have next to no spread, and lie on their fit."""
        centre, spread = self.problem.law(block, self.coefficients).locate()
        miss = block.y - centre if self.problem.family.response.is_signed else np.log(block.y / centre)
        return (spread < self._least_spread) & (np.abs(miss) < _NEAR * self._least_spread)

    def _block_sums(self, block: Block) -> tuple[int, float, Array]:
        marks, problem = 1.0 * self.rows_of(block), self.problem
        products = problem.gradient(block, dict.fromkeys(range(1, len(problem.bases)), marks))
        return int(marks.sum()), block.total(marks), products @ problem.to_raw

    @cached_property
    def _found(self) -> _Found:
        return _Found(*self.problem.rows.total(self._block_sums))

    @property
    def count(self) -> int:
        """How many rows have collapsed while others have not."""
        if not self.is_possible or self._found.rows == self.problem.rows.count:
            return 0
        return self._found.rows

    def isolating_shape(self) -> int | None:
        """A shape whose submodel singles the rows out, as it does a level of a factor. Then no other row holds them."""
        problem, found = self.problem, self._found
        for j in problem.family.active[1:]:
            # An indicator lies in a design's span if its projection there keeps its length.
            part = found.products[problem.slices[j]]
            if part @ part / problem.rows.nobs > (1 - 1e-6) * found.weight:
                return j
        return None

    def is_fitted_exactly(self) -> bool:
        """Whether some mean passes through all the rows."""
        rows = self.problem.rows.transformed(lambda block: block.take(self.rows_of(block)))
        return rows.sample.censoring is None and fits_exactly(self.problem, rows)

    def indicator(self, shape: int) -> Array:
        """The coefficients by which the submodel of that shape is 1 on the rows and 0 elsewhere."""
        problem = self.problem
        return problem.bases[shape].to_raw @ self._found.products[problem.slices[shape]] / problem.rows.nobs


def find_collapse(problem: Problem, theta: Array, has_stalled: bool = False) -> Collapse | None:
    """The rows whose spread is on its way to 0 at `theta`, if there are any. A run can stall on that way."""
    likely = Collapse(problem, problem.to_raw @ theta, _LITTLE_SPREAD)
    if not likely.count:
        return None
    if (has_stalled or likely.isolating_shape() is not None) and likely.is_fitted_exactly():
        return likely
    certain = replace(likely, threshold=_NO_SPREAD)
    return certain if certain.count else None


class NoSpreadError(SpikeError):
    """The likelihood rises without bound through a `Collapse`."""

    def __init__(self, collapse: Collapse) -> None:
        super().__init__(
            f"The likelihood has no maximum: the mean fits {collapse.count:,} of the rows exactly, and a submodel can "
            "shrink their spread to 0. Simplify the submodel."
        )
        self.collapse = collapse

    def __reduce__(self) -> tuple[type[SpikeError], tuple[object, ...]]:
        return SpikeError, self.args  # the rows stay with the process that has them
