"""Held-out scores of a model, by refitting without each fold in turn."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse

from ..exceptions import whole_number
from ..fitting.balance.choice import balanced_fit
from ..fitting.estimates.estimate import Estimate, conclude
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.problems.averaging import averaged_family
from ..fitting.problems.basis import INTERCEPT, Basis, CollinearError, orthonormal_basis
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block, MemoryRows
from ..fitting.search.smoothing import maximise_smoothly
from ..fitting.solvers.runs import Settings
from ..inference.scoring import ScoreSums, score_rows
from ..inputs.datasets.dataset import Dataset
from ..inputs.datasets.lookup import Lookup
from ..inputs.frames.types import Vector
from ..linalg.dependence import independent_columns
from ..linalg.design import Sparse, some_columns
from ..special.types import Array, Seed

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


def _part(block: Block, shares: Array) -> Block:
    """So much of each row."""
    rows = shares > 0
    part = block.take(rows)
    return part if np.all(shares[rows] == 1) else replace(part, weights=part.weighted(shares[rows]))


def _keeping(block: Block, j: int, columns: list[int]) -> Block:
    designs = list(block.designs)
    designs[j] = some_columns(block.design(j), columns)
    return replace(block, designs=tuple(designs))


def _fitted_without(problem: Problem, held_out: Array, balance: str | None) -> tuple[Estimate, Block]:
    """The fit to the other rows, and the held-out ones in its columns.

    A column that the other rows cannot estimate, such as that of a rare level, is dropped from both.
    """
    block = problem.rows.in_memory("Cross-validation")
    train, test, bases = _part(block, 1 - held_out), _part(block, held_out), list[Basis]()
    for j, basis in enumerate(problem.bases):
        try:
            bases.append(orthonormal_basis(MemoryRows(train), j, basis.priors))
        except CollinearError as error:
            kept = independent_columns(error.triangle)
            train, test = _keeping(train, j, kept), _keeping(test, j, kept)
            starts = np.searchsorted(kept, [prior.start for prior in basis.priors]).tolist()
            priors = [
                replace(x, start=start, stop=start + x.width) for x, start in zip(basis.priors, starts, strict=True)
            ]
            bases.append(orthonormal_basis(MemoryRows(train), j, tuple(priors)))
    part = replace(problem, rows=MemoryRows(train), bases=tuple(bases), constraints=None)
    plain = None if balance == "glm" else conclude(maximise_smoothly(part, Settings()))
    estimate, _, effects = balanced_fit(part, balance, Settings(), plain)
    return _over_unknown_effects(estimate, effects, test) if part.shifted else (estimate, test)


def _over_unknown_effects(estimate: Estimate, effects: FittedEffects, test: Block) -> tuple[Estimate, Block]:
    """Each held-out row is averaged over what the other rows leave unknown of its effects: all, for a new group."""
    problem, family = estimate.problem, averaged_family(estimate.problem)
    spreads = [*effects.predictor_sds(test).values(), *(effects.predictor_correlation(test, *x) for x in family.pairs)]
    averaged = Problem(family, problem.rows, (*problem.bases, *[INTERCEPT] * len(spreads)))
    rows = replace(effects.added_to(test), designs=(*test.designs, *(x[None] for x in spreads)))
    theta = np.r_[estimate.theta[: problem.effect_slice.start], np.ones(len(spreads))]
    return replace(estimate, problem=averaged, theta=theta), rows


def held_out_scores(problem: Problem, folds: Sparse, balance: str | None) -> dict[str, float]:
    """The scores of `evaluate`, pooled over every row as predicted from the other folds."""
    sums = []
    for fold in range(folds.shape[0]):
        estimate, test = _fitted_without(problem, folds[[fold]].toarray()[0], balance)
        if not estimate.converged:
            raise ValueError(f"The fit without fold {fold + 1} did not converge.")
        sums.append(score_rows(estimate, test))
    return ScoreSums(*np.sum(sums, axis=0).tolist()).means()
