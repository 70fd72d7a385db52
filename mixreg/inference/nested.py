"""Whether one model is a special case of another, and which law their likelihood ratio then follows."""

import numpy as np
from scipy import linalg

from ..families.nesting import added_masses, shares_positive_counts
from ..fitting.problem import Problem
from ..fitting.rows import SAMPLE_ROWS
from ..special.types import Array
from .likelihood_ratio import HypothesisTest, boundary_test, chi2_test


def _span(problem: Problem, j: int) -> tuple[Array, Array]:
    """On the sample, one value of predictor j and rows that span its moves."""
    sample, place = problem.rows.sample_of(SAMPLE_ROWS), problem.slices[j]
    design = np.asarray(problem.bases[j].in_coordinates(sample.design(j)))
    origin = problem.feasible(np.zeros(problem.size))[place] @ design
    return origin + (0.0 if j or sample.offset is None else sample.offset), problem.free[place].T @ design


def _spans(moves: Array, needed: Array) -> bool:
    basis = linalg.orth(moves.T)
    return bool(np.abs(needed - needed @ basis @ basis.T).max() <= 1e-6 * max(1.0, np.abs(needed).max()))


def _hides_zeros(problem: Problem) -> bool:
    """Whether truncation leaves out the zeros of every row."""
    lower = problem.rows.sample_of(SAMPLE_ROWS).lower
    return lower is not None and bool(np.all(lower > 0))


def _hurdle_matches(outer: Problem, inner: Problem) -> bool:
    """Whether a count hurdle can give every row the chance of 0 that a plain or zero-inflated model gives it.

    That chance is not linear in the covariates. So the hurdle needs a free level for each of their distinct values.
    """
    if not shares_positive_counts(outer.family, inner.family) or _hides_zeros(outer):
        return False
    sample, moves = inner.rows.sample_of(SAMPLE_ROWS), _span(outer, outer.family.index["hurdle"])[1]
    covariates = [np.asarray(x) for x in (*sample.designs, sample.offset) if x is not None]
    cells = np.unique(np.vstack([np.ones(sample.y.size), *covariates]), axis=1, return_inverse=True)[1].ravel()
    return bool(cells.max() < len(moves)) and _spans(moves, np.eye(cells.max() + 1)[:, cells])


def contains(outer: Problem, inner: Problem) -> bool:
    """Whether `inner`, on the same rows, is a special case of `outer`, if need be with point masses of chance 0."""
    masses = added_masses(outer.family, inner.family)
    if outer.link != inner.link or not (masses or outer.family.contains(inner.family) or _hurdle_matches(outer, inner)):
        return False
    if not set(masses) <= {limit.shape for limit in outer.limit_problems}:  # as when a mass has no intercept
        return False
    for name in inner.family.index.keys() & outer.family.index.keys():
        (origin, moves), (own_origin, own_moves) = (_span(one, one.family.index[name]) for one in (outer, inner))
        if not _spans(moves, np.vstack([own_moves, own_origin - origin])):
            return False
    return True


def _masses_can_help(problem: Problem) -> bool:
    """Whether a point mass can raise the likelihood of rows that a model without it can also give."""
    if problem.family.support == "count":
        return not _hides_zeros(problem)
    return problem.rows.sample.censoring is not None


def nested_test(outer: Problem, inner: Problem, value: float, df: int) -> tuple[HypothesisTest, bool]:
    """The test of a likelihood ratio between nested models, and whether its law holds, or a bootstrap is needed.

    A mass that `inner` lacks is on its boundary, where any slopes of its own mean nothing. If it cannot help, as when
    a positive response has no zeros, it adds nothing to the statistic, and the law is that of the other parameters.
    """
    places = [outer.slices[outer.family.index[name]] for name in added_masses(outer.family, inner.family)]
    size = sum(int(np.linalg.matrix_rank(outer.free[place], tol=1e-9)) for place in places)
    if size == 0:
        return chi2_test(value, df, ""), True
    if _masses_can_help(outer):
        test = boundary_test(value, "", df)
        return test, size == 1 or test.pvalue == 1
    if df > size:
        return chi2_test(value, df - size, ""), True
    return HypothesisTest(value, 1.0, 0, "", "the fit is the null model"), True
