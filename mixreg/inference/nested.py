"""Whether one model is a special case of another, and which law their likelihood ratio then follows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ..families.nesting import added_masses, adds_mixing, contains_law, contains_masses, is_count_hurdle
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import SAMPLE_ROWS, MemoryRows
from ..linalg.design import dense
from ..special.types import Array
from ..terms.priors import Autoregressive
from .components import diagonal_picks
from .likelihood_ratio import HypothesisTest, NullLaw, boundary_test, chi2_test


class _Reach(NamedTuple):
    """All the values that part of a model can take: one of them, plus any combination of the rows of `moves`."""

    origin: Array
    moves: Array

    def holds(self, other: "_Reach") -> bool:
        return _spans(self.moves, np.vstack([other.moves, other.origin - self.origin]))


def _predictor_reach(problem: Problem, name: str) -> _Reach:
    """The values that a parameter's predictor can take on a sample of the rows."""
    j = problem.family.index[name]
    sample, span = problem.rows.sample_of(SAMPLE_ROWS), problem.slices[j]
    design = np.asarray(problem.bases[j].in_coordinates(sample.design(j)))
    origin = problem.feasible(np.zeros(problem.size))[span] @ design + sample.offsets.get(j, 0.0)
    return _Reach(origin, problem.free[span].T @ design)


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
    if not is_count_hurdle(outer.family) or is_count_hurdle(inner.family) or _hides_zeros(outer):
        return False
    sample = inner.rows.sample_of(SAMPLE_ROWS)
    moves = _predictor_reach(outer, "hurdle").moves
    parts = *sample.designs, *sample.offsets.values(), *sample.known(inner.family)
    covariates = [np.asarray(x) for x in parts if x is not None]
    cells = np.unique(np.vstack([np.ones(sample.y.size), *covariates]), axis=1, return_inverse=True)[1].ravel()
    return bool(cells.max() < len(moves)) and _spans(moves, np.eye(cells.max() + 1)[:, cells])


class _RandomTerm(NamedTuple):
    """A random term, in a form that two models of the same rows can compare."""

    #: The names of its columns' predictors, and each row's group.
    predictors: list[str]
    groups: Array
    #: Its orthonormal columns on the sample; and for a series, the time of each of those rows.
    columns: Array
    times: Array | None

    def _of(self, predictor: str) -> Array:
        return self.columns[np.array(self.predictors) == predictor]

    def equals(self, other: "_RandomTerm") -> bool:
        is_alike = self.predictors == other.predictors and self.holds(other) and other.holds(self)
        return is_alike and np.allclose(self.columns, other.columns)

    def holds(self, other: "_RandomTerm") -> bool:
        """A series holds an effect for each of its levels, at ρ = 0."""
        if not (set(other.predictors) <= set(self.predictors) and np.array_equal(self.groups, other.groups)):
            return False
        if other.times is not None and (self.times is None or not np.array_equal(self.times, other.times)):
            return False
        return all(_spans(self._of(name), other._of(name)) for name in other.predictors)


def _terms(problem: Problem) -> list[_RandomTerm]:
    terms, rows = [], problem.rows
    for prior, span in zip(problem.effects.priors, problem.effects.term_columns, strict=True):
        sample = rows.sample_of(SAMPLE_ROWS)
        members = (rows.block if isinstance(rows, MemoryRows) else sample).members
        assert members is not None and sample.members is not None and sample.effect_design is not None
        names = [problem.family.parameters[j].name if j else "mean" for j in prior.predictors]
        times = prior.times[sample.members[prior.grouping]] if isinstance(prior, Autoregressive) else None
        columns = prior.to_raw.T @ sample.effect_design[span]
        terms.append(_RandomTerm(names, pd.factorize(members[prior.grouping])[0], columns, times))
    return terms


def _effect_reach(problem: Problem) -> _Reach:
    """The values that the effects' parameters can take."""
    span = problem.effect_slice
    return _Reach(problem.feasible(np.zeros(problem.size))[span], problem.free[span].T)


def _holds_effects(outer: Problem, inner: Problem) -> bool:
    """Whether `outer` can give the random effects any covariance that `inner` can.

    Unless the two have the same terms, each of `inner` must lie within one of `outer` that has the same groups and no
    constraint, and `outer` must be free to do without the rest.
    """
    holders, terms = _terms(outer), _terms(inner)
    if not holders:
        return not terms
    reach = _effect_reach(outer)
    if len(holders) == len(terms) and all(map(_RandomTerm.equals, holders, terms)):
        return reach.holds(_effect_reach(inner))
    is_tied = [outer.tied[outer.effect_slice][own].any() for own in outer.effects.term_parameters]
    holders = [holder for holder, tied in zip(holders, is_tied, strict=True) if not tied]
    can_be_zero = _spans(reach.moves, reach.origin[None])
    return can_be_zero and all(any(holder.holds(term) for holder in holders) for term in terms)


def _effect_count(problem: Problem) -> int:
    """How many independent random effects a row can have: the entries on L's diagonal that are not held at 0."""
    picks = diagonal_picks(problem)
    is_zero = np.abs(picks @ problem.feasible(np.zeros(problem.size))) < 1e-12
    return int(np.count_nonzero(~(problem.is_held(picks) & is_zero)))


def law_of(outer: Problem, inner: Problem) -> NullLaw:
    """`boundary_test` if `inner` lacks a random effect of `outer`, or holds it at 0; otherwise `chi2_test`."""
    return boundary_test if _effect_count(outer) > _effect_count(inner) else chi2_test


def has_same_mean(outer: Problem, inner: Problem) -> bool:
    """Whether two restricted likelihoods are of the same data: their means have one span, in columns of one volume."""
    mine, theirs = (_predictor_reach(x, x.family.parameters[0].name) for x in (outer, inner))
    volumes = [np.linalg.slogdet(dense(x.bases[0].to_raw))[1] for x in (outer, inner)]
    return mine.holds(theirs) and theirs.holds(mine) and bool(np.ptp(volumes) < 1e-7)


def contains(outer: Problem, inner: Problem) -> bool:
    """Whether `inner`, on the same rows, is a special case of `outer`, if need be without its masses or mixing."""
    if outer.link != inner.link or not contains_law(outer.family, inner.family):
        return False
    if not (contains_masses(outer.family, inner.family) or _hurdle_matches(outer, inner)):
        return False
    # A shape whose submodel has no intercept cannot reach its limit.
    if not set(added_masses(outer.family, inner.family)) <= {limit.shape for limit in outer.limit_problems}:
        return False
    if adds_mixing(outer.family, inner.family) and outer.unmixed is None:
        return False
    for name in inner.family.index.keys() & outer.family.index.keys():
        if not _predictor_reach(outer, name).holds(_predictor_reach(inner, name)):
            return False
    return _holds_effects(outer, inner)


def _masses_can_help(problem: Problem) -> bool:
    """Whether a point mass can raise the likelihood of rows that a model without it can also give."""
    if problem.family.response.has_zeros:
        return not _hides_zeros(problem)
    return problem.rows.sample.censoring is not None


def nested_test(outer: Problem, inner: Problem, value: float, df: float) -> tuple[HypothesisTest, bool]:
    """The test of a likelihood ratio between nested models, and whether its law holds, or a bootstrap is needed.

    A mass that `inner` lacks is on its boundary, where any slopes of its own mean nothing. If it cannot help, as when
    a positive response has no zeros, it adds nothing to the statistic, and the law is that of the other parameters.
    Mixing that `inner` lacks is on its boundary too, where all but one of its parameters mean nothing; and so is the
    variance of a random effect.
    """
    indices = [outer.owners == outer.family.index[name] for name in added_masses(outer.family, inner.family)]
    of_masses = sum(int(np.linalg.matrix_rank(outer.free[index], tol=1e-9)) for index in indices)
    idle = 0 if _masses_can_help(outer) else of_masses
    on_boundary = of_masses - idle
    if adds_mixing(outer.family, inner.family) and outer.unmixed is not None:
        on_boundary += outer.free.shape[1] - outer.unmixed.free.shape[1]
    if df <= idle:
        return HypothesisTest(value, 1.0, 0, "", "the fit is the null model"), True
    if on_boundary == 0:
        return law_of(outer, inner)(value, df - idle, ""), True
    test = boundary_test(value, df - idle, "")
    return test, on_boundary == 1 or test.pvalue == 1
