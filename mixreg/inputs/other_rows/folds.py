"""Dealing a model's rows out among the folds of a cross-validation."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse

from ...exceptions import whole_number
from ...linalg.design import Sparse
from ...special.types import Array, Seed
from ..datasets.dataset import Dataset
from ..datasets.lookup import Lookup
from ..frames.types import Vector

_MOST_WRITTEN = 10_000_000  # copies of rows


def read_folds(cv: int | str | Vector, dataset: Dataset, rng: Seed, groups: Array | None) -> Sparse:
    """The share of each row that each fold holds out: folds × rows. Random folds keep any `groups` whole."""
    if isinstance(cv, Real) and groups is not None:
        codes = np.unique(groups, return_inverse=True)[1]
        if (count := whole_number(cv, "cv", 2)) > codes.max() + 1:
            raise ValueError(f"cv={count} asks for more folds than the {codes.max() + 1:,} groups.")
        folds = (np.random.default_rng(rng).permutation(codes.max() + 1) % count)[codes]
        return sparse.csr_array((np.ones(folds.size), (folds, np.arange(folds.size))))
    if isinstance(cv, Real):
        copies = np.ceil(dataset.sides.get("freq_weights", np.ones(dataset.y.size))).astype(np.int64)
        counts = _random_folds(whole_number(cv, "cv", 2), copies, np.random.default_rng(rng))
        counts.data = counts.data / copies[counts.indices]
        return counts
    labels = pd.Series(Lookup.of(dataset).labels(cv, "cv"))
    folds = pd.factorize(labels)[0]
    if folds.min() < 0 or folds.max() < 1:
        raise ValueError("cv must be a number of folds, or give every row one of at least two labels.")
    return sparse.csr_array((np.ones(folds.size), (folds, np.arange(folds.size))))


def _random_folds(count: int, copies: Array, rng: np.random.Generator) -> Sparse:
    """How many of each row's copies fall in each fold. They are dealt out as the rows would be if written out."""
    total = int(copies.sum())
    if count > total:
        raise ValueError(f"cv={count} asks for more folds than the {total:,} rows.")
    if total > max(_MOST_WRITTEN, copies.size):
        return sparse.csr_array(rng.multinomial(copies, np.full(count, 1 / count)).T)
    rows = np.repeat(np.arange(copies.size), copies)
    return sparse.csr_array((np.ones(total), (rng.permutation(total) % count, rows)))
