"""A table for the Poisson and the negative binomial, whose mean only tilts the law.

At a fixed λ, log f(y) = c(y) + t(y, η), where the tilt t is yη - (y + λ)·log(1 + e^η/λ), or yη - e^η for the Poisson.
c does not depend on the mean, so the law itself gives it once for each count, and a row costs only its tilt.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...special.types import Array, Value
from ..problems.problem import Problem
from ..problems.rows import Block
from .count_table import columns_of_counts
from .row_table import Keys, RowTable, Split, has_constant_shapes, keys_of

_WORTH_IT = 3_000  # rows; or so many passes over fewer:
_MANY_PASSES = 6
_MOST_COUNTS = 20_000  # beyond which c and t would cancel to fewer than ten digits
_LARGE_LAM = 100.0  # from which it would magnify the rounding in 1 + e^η/λ; log1p costs twice as much as log
_OUTSIDE = 0.02  # the share of the rows that may have larger counts


def _poisson_tilt(y: Array, eta: Array, keys: Keys) -> list[Array]:
    mean = np.exp(eta)
    return [-mean if key == (0, 0) else y - mean if key else y * eta - mean for key in keys]


def _negative_binomial_tilt(y: Array, eta: Array, lam: float, keys: Keys) -> list[Array]:
    """It and its derivatives in η and log λ."""
    odds, total = np.exp(eta - np.log(lam)), y + lam
    spread = 1 + odds
    log_ratio = np.log(spread) if lam < _LARGE_LAM else np.log1p(odds)
    found: dict[tuple[int, ...], Array] = {}
    if () in keys:
        found[()] = y * eta - total * log_ratio
    if any(keys):
        share = odds / spread
        expected = total * share
        found |= {(0,): y - expected, (0, 0): -expected / spread}
    if any(1 in key for key in keys):
        gap = lam * (share - log_ratio)
        found |= {(1,): gap + y * share, (0, 1): share * found[0,], (1, 1): gap + share * (expected - y)}
    return [found[key] for key in keys]


class TiltedTable(RowTable):
    """c and its derivatives, for each count below `counts`. Other rows are evaluated directly."""

    def __init__(self, problem: Problem, shapes: list[Value], counts: int) -> None:
        self.family, self.shapes, self.keys = problem.family, shapes, keys_of(problem)
        self.lam = float(np.exp(shapes[0])) if 1 in problem.family.active else None
        y = np.arange(float(counts))
        eta = np.log(y + 0.5)
        self.constants = columns_of_counts(self.family, self.keys, shapes, y, eta) - self._tilt(y, eta, self.keys)

    @classmethod
    def build(cls, problem: Problem, coefficients: Array, passes: int = 1) -> TiltedTable | None:
        """The table at these coefficients, or None where it does not apply or does not pay."""
        readings = passes * problem.rows.count
        if not (readings >= _WORTH_IT or passes >= _MANY_PASSES):
            return None
        if not problem.family.traits.is_tilted or not has_constant_shapes(problem):
            return None
        sample = problem.rows.sample
        counts = int(min(2 * sample.y.max() + 4, _MOST_COUNTS, readings / 2))
        if np.mean(sample.y >= counts) > _OUTSIDE:
            return None
        _, *shapes = problem.predictors(sample.take(slice(1)), coefficients)
        return cls(problem, [np.ravel(shape)[0] for shape in shapes], counts)

    def _tilt(self, y: Array, eta: Array, keys: Keys) -> list[Array]:
        return _poisson_tilt(y, eta, keys) if self.lam is None else _negative_binomial_tilt(y, eta, self.lam, keys)

    def _split(self, block: Block, eta: Value, each: Sequence[int], summed: Sequence[int]) -> Split:
        y, wanted = block.y, [*each, *summed]
        eta = eta if np.ndim(eta) else np.full(y.size, eta)
        counts = np.minimum(y, self.constants.shape[1] - 1).astype(np.intp)
        terms = self._tilt(y, eta, [self.keys[k] for k in wanted])
        for values, k in zip(terms, wanted, strict=True):
            if 0 not in self.keys[k]:
                values += self.constants[k].take(counts, mode="clip")
        if (rows := np.flatnonzero(counts != y)).size:
            own = eta[..., rows]
            found = columns_of_counts(self.family, self.keys, self.shapes, np.resize(y[rows], own.size), own.ravel())
            for values, k in zip(terms, wanted, strict=True):
                values[..., rows] = found[k].reshape(own.shape)
        return Split(terms[: len(each)], np.array([block.total(x) for x in terms[len(each) :]]))
