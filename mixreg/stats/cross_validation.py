"""Held-out scores of a model, by refitting without each fold in turn."""

from dataclasses import replace

import numpy as np

from ..fitting.balance.choice import balanced_fit
from ..fitting.estimates.estimate import Estimate, conclude
from ..fitting.problems.basis import Basis, CollinearError, orthonormal_basis
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block, MemoryRows
from ..fitting.search.smoothing import maximise_smoothly
from ..fitting.solvers.runs import Settings
from ..inference.held_out import over_unknown_effects, share_of
from ..inference.lift import Experience
from ..inference.scoring import ScoreSums, experience, score_rows, total_crps
from ..linalg.dependence import independent_columns
from ..linalg.design import Sparse, some_columns
from ..special.types import Array
from ..terms.priors import among


def _keeping(block: Block, j: int, columns: list[int]) -> Block:
    designs = list(block.designs)
    designs[j] = some_columns(block.design(j), columns)
    return replace(block, designs=tuple(designs))


def _fitted_without(problem: Problem, held_out: Array, balance: str | None) -> tuple[Estimate, Block]:
    """The fit to the other rows, and the held-out ones in its columns.

    A column that the other rows cannot estimate, such as that of a rare level, is dropped from both.
    """
    block = problem.rows.in_memory("Cross-validation")
    train, test, bases = share_of(block, 1 - held_out), share_of(block, held_out), list[Basis]()
    for j, basis in enumerate(problem.bases):
        try:
            bases.append(orthonormal_basis(MemoryRows(train), j, basis.priors))
        except CollinearError as error:
            kept = independent_columns(error.triangle)
            train, test = _keeping(train, j, kept), _keeping(test, j, kept)
            bases.append(orthonormal_basis(MemoryRows(train), j, among(basis.priors, kept)))
    part = replace(problem, rows=MemoryRows(train), bases=tuple(bases), constraints=None)
    plain = None if balance == "glm" else conclude(maximise_smoothly(part, Settings()))
    estimate, _, effects = balanced_fit(part, balance, Settings(), plain)
    return over_unknown_effects(estimate, effects, test) if part.shifted else (estimate, test)


def held_out_scores(
    problem: Problem, folds: Sparse, balance: str | None, exposures: Array | None = None, has_crps: bool = False
) -> dict[str, float]:
    """The scores of `evaluate`, pooled over every row as predicted from the other folds. `exposures` add Gini's."""
    sums, experiences, crps = [], [], 0.0
    for fold in range(folds.shape[0]):
        shares = folds[[fold]].toarray()[0]
        estimate, test = _fitted_without(problem, shares, balance)
        if not estimate.converged:
            raise ValueError(f"The fit without fold {fold + 1} did not converge.")
        sums.append(score_rows(estimate, test))
        crps += total_crps(estimate, test) if has_crps else 0.0
        if exposures is not None and test.observation is None:
            experiences.append(experience(estimate, test, exposures[shares > 0]))
    pooled = ScoreSums(*np.sum(sums, axis=0).tolist())
    found = pooled.means() | ({"crps": crps / pooled.weight} if has_crps else {})
    return found | ({"gini": Experience(*np.hstack(experiences)).gini()} if experiences else {})
