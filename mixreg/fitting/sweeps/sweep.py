"""One pass over the rows: per-row derivatives in the predictors, contracted with the designs."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.design import Design, Matrix, congruent, dense, placed, scaled, stacked, weighted_product
from ...special.jet import Jet, softplus
from ...special.types import Array, Value
from ..problems.problem import Problem
from ..problems.rows import Block
from .count_table import CountTable
from .residual_table import ResidualTable
from .row_table import RowTable
from .tilted_table import TiltedTable


class Sums(NamedTuple):
    """The log-likelihood, with its score and Hessian in `theta`."""

    llf: float
    score: Array
    hessian: Matrix


@dataclass(frozen=True)
class Sweep:
    """What a block needs in order to evaluate the likelihood at one point."""

    problem: Problem
    #: Takes `theta` to the coefficients of the designs that `prepare` returns.
    transform: Matrix
    coefficients: Array
    table: RowTable | None

    @classmethod
    def at(cls, problem: Problem, theta: Array, tabulate: bool = True, *, reach: float = 0.0, passes: int = 1) -> Sweep:
        """Any table is to serve so many `passes`, in which the mean's predictor may move by `reach`."""
        transform = problem.to_raw
        if any(basis.ill_conditioned for basis in problem.bases):
            blocks = [sparse.eye_array(b.size) if b.ill_conditioned else b.to_raw for b in problem.all_bases]
            transform = problem.block_diagonal(blocks if problem.is_sparse else [dense(x) for x in blocks])
        raw = problem.to_raw @ theta
        table: RowTable | None = None
        if tabulate:
            table = ResidualTable.build(problem, raw, passes) or TiltedTable.build(problem, raw, passes)
            table = table or CountTable.build(problem, raw, reach, passes)
        return cls(problem, transform, transform @ theta, table)

    @classmethod
    def raw(cls, problem: Problem, coefficients: Array) -> Sweep:
        """A sweep for `contract` alone, on the designs as they stand."""
        return cls(problem, problem.to_raw, coefficients, None)

    def reads_layers(self, block: Block) -> bool:
        """Whether the mean's predictor can be layers × rows, since a table gives all that is needed."""
        return self.table is not None and block.observation is None and not self.problem.barrier

    def prepare(self, block: Block) -> tuple[Block, list[Value]]:
        """The block with its ill-conditioned designs made orthonormal, and its linear predictors."""
        bases = self.problem.bases
        if any(basis.ill_conditioned for basis in bases):
            designs = tuple(
                basis.in_coordinates(design) if basis.ill_conditioned and design is not None else design
                for basis, design in zip(bases, block.designs, strict=True)
            )
            block = replace(block, designs=designs)
        return block, self.problem.predictors(block, self.coefficients)

    def row_terms(
        self, block: Block, predictors: list[Value], summed: bool = False, *, only: Container[int] | None = None
    ) -> Jet:
        """Each row's log-likelihood and its derivatives in the predictors, or in `only` some of them."""
        family, seen = self.problem.family, block.observation
        varying = self.problem.varying if only is None else only
        variables = [Jet.variable(x, j) if j in varying else x for j, x in enumerate(predictors)]
        variables = self.problem.on_default_link(variables)
        if self.table is None or (only is not None and 0 not in self.problem.varying):
            exact = family.law(variables).logpdf(block.y)
        else:  # the shapes are constant, so only the mean can be asked for alone
            exact = self.table(block, predictors[0], summed and block.censoring is None, mean_only=only is not None)
        terms = exact if seen is None else seen.log_likelihood(family, variables, block.y, exact)
        if weight := self.problem.barrier:
            for side in family.response.closed_ends:
                terms = terms - weight * softplus(np.log(weight) + side * variables[0])
        return terms

    def row_values(self, block: Block, predictors: list[Value]) -> Array:
        """Each row's log-likelihood alone."""
        family = self.problem.family
        seen = block.observation
        linked = self.problem.on_default_link(predictors)
        exact = family.law(linked).logpdf(block.y) if self.table is None else self.table.values(block, predictors[0])
        return exact if seen is None else seen.log_likelihood(family, linked, block.y, exact)

    def row_slopes(self, block: Block, predictors: list[Value], first: int = 0) -> dict[int, Value]:
        """The first derivatives of `row_terms`, in the predictors from `first` on. They cost less alone."""
        wanted = [j for j in self.problem.varying if j >= first]
        if not wanted:
            return {}
        if block.observation is not None:
            slopes = self.row_terms(block, predictors).grad
            return {j: slopes[j] for j in wanted if j in slopes}
        if self.table is not None:
            return self.table.slopes(block, predictors[0], wanted)
        # A variable with a negative number is left out of the Hessian.
        variables = [Jet.variable(x, -1 - j) if j in wanted else x for j, x in enumerate(predictors)]
        terms = self.problem.family.law(self.problem.on_default_link(variables)).logpdf(block.y)
        return {-1 - key: slope for key, slope in terms.grad.items()}

    def design_scores(self, block: Block, slopes: Mapping[int, Value]) -> Design:
        """Each row's score in the coefficients of a prepared block's designs, from its slopes in the predictors."""
        if block.is_coded:
            return stacked([scaled(block.design(j), slopes.get(j, 0.0)) for j in range(len(block.designs))])
        scores = np.zeros((self.problem.size, block.y.size))
        for j, slope in slopes.items():
            design = block.designs[j]
            np.multiply(1.0 if design is None else np.asarray(design), slope, out=scores[self.problem.slices[j]])
        return scores

    def prepared_scores(self, block: Block) -> Design:
        """Each row's score, which the transpose of `transform` takes to the score in `theta`."""
        block, predictors = self.prepare(block)
        return self.design_scores(block, self.row_slopes(block, predictors))

    def row_scores(self, block: Block, matrix: Array | None = None) -> Array:
        """Each row's score in `theta`, not weighted: coordinates × rows. Or else `matrix` times that."""
        scores = self.prepared_scores(block)
        return self.transform.T @ dense(scores) if matrix is None else matrix @ self.transform.T @ scores

    def contract(self, block: Block, curvatures: dict[tuple[int, int], Value]) -> Matrix:
        """Σ x_i c_ij x_j' over the rows, for every pair of predictors."""
        parts: dict[tuple[int, int], Matrix] = {}
        for (i, j), curvature in curvatures.items():
            left, right = block.designs[i], block.designs[j]
            if left is None:
                parts[i, j] = np.atleast_2d(
                    block.total(curvature) if right is None else right @ block.weighted(curvature)
                )
            else:
                weights = block.weighted(curvature)
                parts[i, j] = (left @ weights)[:, None] if right is None else weighted_product(left, weights, right)
            if i != j:
                parts[j, i] = parts[i, j].T
        return _assembled(self.problem, parts)

    def block_sums(self, block: Block) -> tuple[float, Array, Matrix]:
        block, predictors = self.prepare(block)
        terms = self.row_terms(block, predictors, summed=True)
        return block.total(terms.value), self.problem.gradient(block, terms.grad), self.contract(block, terms.hess)

    def in_theta(self, llf: float, score: Array, hessian: Matrix) -> Sums:
        """Sums over prepared blocks, as those in `theta`. Where any is not finite, `llf` is -inf."""
        score = score @ self.transform
        hessian = congruent(self.transform, hessian)
        return Sums(float(llf) if np.isfinite(llf + score.sum() + hessian.sum()) else -np.inf, score, hessian)


def _assembled(problem: Problem, parts: dict[tuple[int, int], Matrix]) -> Matrix:
    """One matrix from its blocks, each for a pair of predictors."""
    slices, shape = problem.slices, (problem.size, problem.size)
    if problem.is_sparse:
        return placed([(part, slices[i].start, slices[j].start) for (i, j), part in parts.items()], shape)
    total = np.zeros(shape)
    for (i, j), part in parts.items():
        total[slices[i], slices[j]] = part if isinstance(part, np.ndarray) else part.toarray()
    return total


def sum_rows(problem: Problem, theta: Array, tabulate: bool = True) -> Sums:
    """The likelihood of independent rows at `theta`."""
    with np.errstate(all="ignore"):
        sweep = Sweep.at(problem, theta, tabulate)
        return sweep.in_theta(*problem.rows.total(sweep.block_sums))


def row_products(problem: Problem, theta: Array) -> Matrix:
    """The sum over rows, with their frequencies, of each score times its transpose."""
    with np.errstate(all="ignore"):
        sweep = Sweep.at(problem, theta)

    def products(block: Block) -> tuple[Matrix]:
        scores = sweep.prepared_scores(block)
        return (weighted_product(scores, block.weighted(1.0), scores),)

    total = problem.rows.total(products)[0]
    return sweep.transform.T @ (sparse.csr_array(total) if problem.is_sparse else dense(total)) @ sweep.transform
