"""Blocks of rows on several cores, without a contest between our threads and BLAS's.

A narrow design spends its time outside BLAS, so its blocks run on our threads, and its products are cut too small for
BLAS to start its own. A wide one spends it in one large product, so its blocks run in turn and BLAS has the cores.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ..special.types import Array

S = TypeVar("S")
T = TypeVar("T")

NARROW = 40  # columns
_SERIAL = 200_000  # multiplications in a product that OpenBLAS keeps on one thread


def thread_count() -> int:
    """MIXREG_NUM_THREADS, or else OMP_NUM_THREADS, or else the cores available, up to 8."""
    own = os.environ.get("MIXREG_NUM_THREADS", "")
    shared = os.environ.get("OMP_NUM_THREADS", "")
    if own and not (own.isdecimal() and int(own) > 0):
        raise ValueError(f"MIXREG_NUM_THREADS must be a positive whole number, not {own!r}.")
    if own or (shared.isdecimal() and int(shared) > 0):
        return int(own or shared)
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


def ordered_map(function: Callable[[S], T], items: Sequence[S], narrow: bool = True) -> Iterator[T]:
    """`map`, in order, so that a sum of the results does not depend on the number of threads."""
    if not narrow or len(items) < 3 or (count := thread_count()) == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(count) as pool:
        yield from pool.map(function, items)


def weighted_product(left: Array, weights: Array, right: Array) -> Array:
    """``(left * weights) @ right.T``."""
    if left is right and len(left) > NARROW and ((is_negative := weights.max() <= 0) or weights.min() >= 0):
        root = left * np.sqrt(np.abs(weights))
        return (-1 if is_negative else 1) * (root @ root.T)  # BLAS sees that this is symmetric, and does half the work
    return product(left * weights, right)


def product(left: Array, right: Array) -> Array:
    """``left @ right.T``, for two matrices with a column for each row of a block."""
    rows = left.shape[1]
    if left.size * len(right) <= _SERIAL or max(len(left), len(right)) > NARROW:
        return left @ right.T
    length = 2 ** int(np.log2(_SERIAL / (len(left) * len(right))))
    whole = rows // length * length
    first, second = (x[:, :whole].reshape(len(x), -1, length) for x in (left, right))
    return (first.transpose(1, 0, 2) @ second.transpose(1, 2, 0)).sum(axis=0) + left[:, whole:] @ right[:, whole:].T
