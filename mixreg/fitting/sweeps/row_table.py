"""The fast path: with constant shapes, each row's likelihood and its derivatives can be read from a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...special.jet import Jet
from ...special.types import Array, Value
from ..problems.problem import Problem
from ..problems.rows import Block

#: How far off a tabulated term may be, relative to the larger of its size and its unit.
TOLERANCE = 5e-10

#: The predictors that a term is a derivative in; () for the value.
Keys = list[tuple[int, ...]]


def has_constant_shapes(problem: Problem) -> bool:
    """Whether rows differ in their response and their mean alone, and the mean has its default link."""
    return problem.link is None and all(problem.is_constant(j) for j in problem.family.active if j > 0)


def keys_of(problem: Problem) -> Keys:
    """The terms to tabulate."""
    return [(), *((j,) for j in problem.varying), *combinations_with_replacement(problem.varying, 2)]


def terms_by_key(terms: Jet) -> dict[tuple[int, ...], Value]:
    """The value and the derivatives of a jet."""
    return dict([((), terms.value), *(((j,), x) for j, x in terms.grad.items()), *terms.hess.items()])


def jet_of(terms: dict[tuple[int, ...], Value]) -> Jet:
    """The inverse of `terms_by_key`."""
    grad = {key[0]: x for key, x in terms.items() if len(key) == 1}
    return Jet(terms[()], grad, {(key[0], key[1]): x for key, x in terms.items() if len(key) == 2})


def stacked(terms: Jet, keys: Keys) -> Array:
    """The terms of a jet, one to a row."""
    columns, found = np.empty((len(keys), np.size(terms.value))), terms_by_key(terms)
    for column, key in zip(columns, keys, strict=True):
        column[:] = found.get(key, 0.0)
    return columns


class Split(NamedTuple):
    """Some terms for each row, and the weighted sums of others."""

    each: Sequence[Array] | Array
    sums: Array
    #: What the table leaves out of each row's value.
    rest: Value | None = None


class RowTable(ABC):
    """Each row's log-likelihood and derivatives, at fixed shapes and any mean.

    Unless terms are to be summed, the mean's predictor can have several layers, as layers × rows.
    """

    keys: Keys

    @abstractmethod
    def _split(self, block: Block, eta: Value, each: Sequence[int], summed: Sequence[int]) -> Split: ...

    def values(self, block: Block, eta: Value) -> Array:
        """Each row's log-likelihood."""
        (values,), _, rest = self._split(block, eta, [0], ())
        return values if rest is None else values + rest

    def slopes(self, block: Block, eta: Value, predictors: list[int]) -> dict[int, Value]:
        """Each row's first derivatives in some of the predictors."""
        values = self._split(block, eta, [self.keys.index((j,)) for j in predictors], ())[0]
        return dict(zip(predictors, values, strict=True))

    def __call__(self, block: Block, eta: Value, summed: bool, mean_only: bool = False) -> Jet:
        """If the terms are only to be `summed`, those that no design multiplies are given as their mean.

        With `mean_only`, the derivatives in the shapes are left out.
        """
        wanted = [k for k, key in enumerate(self.keys) if not (mean_only and any(key))]
        each = [k for k in wanted if not summed or mean_only or 0 in self.keys[k]]
        others = [k for k in wanted if k not in each]
        values, sums, rest = self._split(block, eta, each, others)
        means = sums / block.total(1.0) if others else sums
        terms = {self.keys[k]: x for k, x in zip(each + others, [*values, *means], strict=True)}
        return jet_of(terms if rest is None else terms | {(): terms[()] + rest})
