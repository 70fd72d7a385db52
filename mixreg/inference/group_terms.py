"""What each outermost group adds to a likelihood with random effects. Those groups are its independent units."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..fitting.objectives.objective import GroupTerms
from ..fitting.objectives.partitioned import integral_of
from ..fitting.problems.effects import Effects
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block, Groups, Rows
from ..special.types import Array

_NO_GROUPS = (
    "{what} needs groups of rows that are independent, but these random effects tie all the rows together, as crossed "
    "groupings or a single series do. {cure}"
)


def _part_terms(problem: Problem, theta: Array, block: Block) -> GroupTerms:
    with np.errstate(all="ignore"):
        return integral_of(problem.on_groups_of(block)[0]).by_group(theta)


def group_terms(problem: Problem, theta: Array, what: str, cure: str) -> GroupTerms:
    """For rows in memory, with any sampling weights applied."""
    block = problem.rows.in_memory(what)
    terms = _part_terms(problem, theta, block)
    if terms.loglikes.size < 2:
        raise ValueError(_NO_GROUPS.format(what=what, cure=cure))
    weights = terms.sampling(block)
    return GroupTerms(terms.loglikes * weights, terms.scores * weights[:, None], terms.of_rows)


def row_scores(problem: Problem, theta: Array, block: Block) -> Array:
    """Each group's score, shared out among its observations: coordinates × rows."""
    terms = _part_terms(problem, theta, block)
    return (terms.scores / np.bincount(terms.of_rows, block.frequencies)[:, None])[terms.of_rows].T


def held_values(block: Block) -> Array:
    """The `Scores` of rows that hold their own, in place of a design."""
    return np.asarray(block.designs[0])


def _holding_scores(problem: Problem, theta: Array, block: Block) -> Block:
    return replace(block, designs=(row_scores(problem, theta, block),))


def rows_of_scores(problem: Problem, theta: Array) -> Rows:
    """The rows, holding `row_scores`. Over whole groups these add up to the groups' scores, as a sandwich needs."""
    return problem.rows.together().transformed(partial(_holding_scores, problem, theta))


def _outermost(effects: Effects, block: Block) -> Array:
    """A number for each row's outermost group."""
    assert block.members is not None
    return effects.outermost(block.members).of_rows


def outermost_groups(problem: Problem, what: str) -> Array:
    """`_outermost`, as the clusters of the rows in memory: 1 × rows."""
    codes = _outermost(problem.effects, problem.rows.in_memory(what))
    if codes.min() == codes.max():
        raise ValueError(_NO_GROUPS.format(what=what, cure="Use the default errors, or keep one of the groupings."))
    return codes[None]


def _splits_a_group(effects: Effects, block: Block) -> bool:
    assert block.groups is not None
    codes = _outermost(effects, block)
    first = np.zeros(codes.max() + 1, np.intp)
    first[codes] = np.arange(codes.size)
    return not np.array_equal(block.groups[:, first[codes]], block.groups)


def check_clusters(problem: Problem, groups: Groups) -> None:
    """Raise unless every cluster holds whole groups."""
    if any(problem.rows.together().labelled(groups).map_parts(partial(_splits_a_group, problem.effects))):
        raise ValueError(
            "A random effect ties together rows of different clusters, so no cluster has a score of its own. "
            "Leave groups out, to cluster by the outermost grouping; or pass clusters that hold whole groups."
        )
