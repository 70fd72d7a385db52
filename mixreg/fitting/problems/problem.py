"""A likelihood to maximise: a family, its rows, and the coordinates in which to move."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...distributions.law import Law
from ...families.base import NO_MIXING, Family, Limit, MeanLink
from ...families.traits import NO_RESCALING
from ...linalg.design import Matrix, dense, spans_of
from ...linalg.inequalities import shortest_above
from ...special.types import Array, Value
from ...terms.priors import Monotone, Ridge
from .basis import RIDGE, Basis
from .coordinates import Constraints, Coordinates
from .effects import NO_EFFECTS, Effects, Nodes
from .rows import Block, MemoryRows, Rows


class SmoothPrior(NamedTuple):
    """A smooth's prior, with its predictor and the indices of its coefficients among all the problem's."""

    predictor: int
    indices: Array
    prior: Ridge


class ElasticNet(NamedTuple):
    """A penalty on the mean's coordinates z, for each observation: Σ costs·|z| + Σ curvatures·z²/2.

    Their basis only centres and scales the columns, so `near` stands in for their least-squares fit.
    """

    costs: Array
    curvatures: Array
    near: Array


@dataclass(frozen=True)
class Problem(Coordinates):
    """A family on some rows, with its penalties, constraints and limits."""

    family: Family
    rows: Rows
    bases: tuple[Basis, ...]
    link: MeanLink | None = None
    #: On `theta`, with orthonormal rows.
    constraints: Constraints | None = None
    #: The weight of a barrier that keeps the means inside their range, while `barriers.py` runs towards that boundary.
    barrier: float = 0.0
    effects: Effects = NO_EFFECTS
    #: Whether the mean's coefficients are integrated out too, as in REML.
    is_restricted: bool = False
    net: ElasticNet | None = None

    @cached_property
    def memory(self) -> dict[str, object]:
        """What one evaluation of the likelihood leaves to speed up the next."""
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "memory"}

    @cached_property
    def ridges(self) -> list[SmoothPrior]:
        """The prior of every smooth, predictor by predictor."""
        indices = np.arange(self.size)
        return [
            SmoothPrior(j, indices[self.slices[j]][prior.columns], prior)
            for j, basis in enumerate(self.bases)
            for prior in basis.priors
            if isinstance(prior, Ridge)
        ]

    @property
    def smoothing(self) -> list[float]:
        """The smoothing parameters of `ridges`, end to end."""
        return [weight for ridge in self.ridges for weight in ridge.prior.weights]

    def with_nodes(self, nodes: Nodes) -> Problem:
        """The problem with another way to integrate, and no memory of earlier evaluations."""
        return replace(self, effects=replace(self.effects, nodes=nodes))

    def on_groups_of(self, block: Block) -> tuple[Problem, Array]:
        """The problem of some whole groups, and where its effects lie in the vector of all."""
        effects, rows, places = self.effects.on_levels_of(block)
        return replace(self, rows=MemoryRows(rows), effects=effects), places

    def with_smoothing(self, weights: list[float]) -> Problem:
        """The problem with other smoothing parameters."""
        if weights == self.smoothing:
            return self
        spans = spans_of(len(ridge.prior.weights) for ridge in self.ridges)
        ridges = iter(
            [replace(x.prior, weights=tuple(weights[span])) for x, span in zip(self.ridges, spans, strict=True)]
        )
        bases = [
            replace(basis, priors=tuple(next(ridges) if isinstance(x, Ridge) else x for x in basis.priors))
            for basis in self.bases
        ]
        return replace(self, bases=tuple(bases))

    @property
    def is_penalised(self) -> bool:
        return bool(self.ridges)

    @cached_property
    def penalised(self) -> Array:
        """Which coefficients belong to the curved part of a smooth."""
        mask = np.zeros(self.size, dtype=bool)
        for ridge in self.ridges:
            mask[ridge.indices] = True
        return mask

    @cached_property
    def penalty_weights(self) -> Array:
        """Each coefficient's prior precision; 0 if it is free, or plays no part."""
        weights = np.zeros(self.size)
        for ridge in self.ridges:
            weights[ridge.indices] = ridge.prior.precision(self.rows.nobs)
        return weights * self.active

    @cached_property
    def penalty_root(self) -> Matrix:
        """The penalty is half the squared length of this times `theta`."""
        indices = np.flatnonzero(self.penalty_weights)
        root = sparse.diags_array(np.sqrt(self.penalty_weights[indices])) @ self.to_raw[indices]
        if self.net is None:
            return root
        shrunk = np.flatnonzero(self.net.curvatures)
        of_net = sparse.diags_array(np.sqrt(self.rows.nobs * self.net.curvatures[shrunk])) @ self.identity[shrunk]
        return sparse.vstack([root, of_net], "csr") if self.is_sparse else np.vstack([root, of_net])

    @cached_property
    def costs(self) -> Array:
        """What a lasso takes off the log-likelihood for each unit of each coordinate."""
        own = np.empty(0) if self.net is None else self.rows.nobs * self.net.costs
        return np.pad(own, (0, self.size - own.size))

    @cached_property
    def monotone(self) -> list[tuple[Array, Array]]:
        """For each monotone curve that plays a part, the indices of its coefficients, and its `bounds`."""
        found = []
        for j in self.family.active:
            for prior in (x for x in self.bases[j].priors if isinstance(x, Monotone)):
                indices = np.arange(self.size)[self.slices[j]][prior.columns]
                rows = prior.rises @ dense(self.to_raw[indices])
                found.append((indices, rows / np.linalg.norm(rows, axis=1, keepdims=True)))
        return found

    @property
    def is_monotone(self) -> Array:
        """Which coefficients belong to such a curve."""
        return np.isin(np.arange(self.size), [index for indices, _ in self.monotone for index in indices])

    @cached_property
    def bounds(self) -> Array:
        """Rows of length 1, whose products with `theta` may not be negative."""
        return np.vstack([np.empty((0, self.size)), *(rows for _, rows in self.monotone)])

    @cached_property
    def has_kinks(self) -> bool:
        return bool(self.monotone) or bool(self.costs.any())

    @property
    def has_penalty(self) -> bool:
        return self.is_penalised or self.net is not None

    def column_products(self, indices: Array, vectors: Array) -> Array:
        """V'X'XV over the number of rows, for the design's columns X at `indices`. It needs no rows."""
        images = dense(self.from_raw[:, indices]) @ vectors
        ridged = vectors[self.penalised[indices]]
        return images.T @ images - RIDGE * ridged.T @ ridged

    def penalty(self, theta: Array) -> float:
        """What the smooths and any elastic net take off the log-likelihood."""
        if not self.has_penalty:
            return 0.0
        return float(np.sum((self.penalty_root @ theta) ** 2) / 2 + self.costs @ np.abs(theta))

    def linear_parts(self, block: Block, coefficients: Array) -> list[Value]:
        """x'β for each predictor of a block, from coefficients of its designs as they stand."""
        return [
            coefficients[span.start] if design is None else coefficients[span] @ design
            for span, design in zip(self.slices, block.designs, strict=True)
        ]

    def predictors(self, block: Block, coefficients: Array) -> list[Value]:
        """The linear predictors with their offsets, and then the rows' known data: all that a law is made from."""
        values = self.linear_parts(block, coefficients)
        for j, offset in block.offsets.items():
            values[j] = values[j] + offset
        return values + block.known(self.family)

    def gradient(self, block: Block, slopes: Mapping[int, Value]) -> Array:
        """The weighted total's gradient in the designs' coefficients, from each row's slopes in the predictors."""
        total = np.zeros(self.size)
        for j, slope in slopes.items():
            design = block.designs[j]
            total[self.slices[j]] += block.total(slope) if design is None else design @ block.weighted(slope)
        return total

    def on_default_link(self, predictors: list[Value]) -> list[Value]:
        """The predictors as the family takes them."""
        return predictors if self.link is None else [self.link.to_default(predictors[0]), *predictors[1:]]

    def require_known(self, predictors: list[Value]) -> None:
        """Raise if the rows of some predictors lack known data that their laws need."""
        known = zip(self.family.response.known, self.family.known(predictors), strict=True)
        if lacking := [name for name, values in known if values is None]:
            raise ValueError(
                f"This needs each row's {lacking[0]}, which the new rows lack. Pass {lacking[0]}=, as a number, an "
                "array or the name of a column."
            )

    def law_at(self, predictors: list[Value]) -> Law:
        """The laws at some predictors, which are on the scale of the problem's link."""
        self.require_known(predictors)
        return self.family.law(self.on_default_link(predictors))

    def law(self, block: Block, coefficients: Array) -> Law:
        """Each row's law."""
        return self.law_at(self.predictors(block, coefficients))

    def law_at_fresh_effects(self, block: Block, coefficients: Array, rng: np.random.Generator) -> Law:
        """Each row's law, at one draw of the random effects for every group."""
        shifts = self.effects.drawn_shifts(coefficients[self.effect_slice], block, rng)
        return self.law(block.shifted(shifts), coefficients)

    def row_loglikes(self, coefficients: Array, block: Block) -> Array:
        """Each row's log-likelihood times its frequency, with no table and no derivatives."""
        predictors = self.on_default_link(self.predictors(block, coefficients))
        values, seen = self.family.law(predictors).logpdf(block.y), block.observation
        return block.weighted(values if seen is None else seen.log_likelihood(self.family, predictors, block.y, values))

    def loglike(self, coefficients: Array) -> float:
        """The sum of `row_loglikes`, which knows nothing of random effects or penalties."""
        return float(self.rows.total(lambda block: (self.row_loglikes(coefficients, block).sum(),))[0])

    def integrates_cusps(self, theta: Array) -> bool:
        """Whether random effects move a cusp past the rows, so that each row makes a small peak in the integrand."""
        return self.has_random_mean and self.family.traits.hard_edge is None and self.is_nonsmooth(theta)

    def is_nonsmooth(self, theta: Array) -> bool:
        """Whether the density lacks a second derivative somewhere, at the shapes of `theta`."""
        traits = self.family.traits
        if traits.hard_edge is not None:
            return True
        if traits.cusp is None:
            return False
        with np.errstate(all="ignore"):
            return traits.cusp.is_nonsmooth(self.predictors(self.rows.sample, self.to_raw @ theta))

    @cached_property
    def exchangeable(self) -> list[int]:
        """The coordinates of two shapes whose swap leaves the likelihood unchanged; empty if there are none."""
        pair = self.family.traits.exchangeable
        if pair is None or not all(j in self.scalar_shapes and self.is_constant(j) for j in pair):
            return []
        return [self.scalar_shapes[j] for j in pair]

    def feasible(self, theta: Array) -> Array:
        """The nearest point that meets the constraints, and the bounds if it can."""
        if self.constraints is not None:
            matrix, values = self.constraints
            theta = theta + matrix.T @ (values - matrix @ theta)
        return self.within_bounds(theta)

    def breaks_bounds(self, theta: Array, rounding: float = 1e-8) -> bool:
        return bool(self.monotone) and bool(np.min(self.bounds @ theta) < -rounding * np.abs(theta).max())

    def within_bounds(self, theta: Array) -> Array:
        """The nearest point within the bounds that the allowed moves reach; `theta` itself if there is none."""
        if not self.breaks_bounds(theta, 1e-15) or not np.isfinite(theta).all():
            return theta
        rows = self.bounds @ self.moves
        is_movable = np.linalg.norm(rows, axis=1) > 1e-10
        move = shortest_above(rows[is_movable], -self.bounds[is_movable] @ theta)
        return theta if move is None else theta + self.moves @ move

    def holding(self, rows: Array) -> Problem:
        """A problem whose moves are these, less any that change ``rows @ theta``. It is for its moves alone."""
        held = None if self.constraints is None else Constraints(self.constraints.matrix, 0 * self.constraints.values)
        return replace(self, constraints=held).constrained(rows, np.zeros(len(rows))) if len(rows) else self

    def constrained(self, matrix: Array, values: Array) -> Problem:
        """The problem with more constraints on `theta`. Repeats are dropped; contradictions raise."""
        if self.constraints is not None:
            matrix = np.vstack([self.constraints.matrix, matrix])
            values = np.r_[self.constraints.values, values]
        norms = np.linalg.norm(matrix, axis=1)
        norms[norms == 0] = 1
        matrix, values = matrix / norms[:, None], values / norms
        left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
        keep = singular > 1e-12
        if np.linalg.norm(values - left[:, keep] @ (values @ left[:, keep])) > 1e-8 * np.linalg.norm(values):
            raise ValueError("The constraints contradict each other: no parameters satisfy them all.")
        if not keep.any():
            return self
        combine = (left[:, keep] / singular[keep]).T
        return replace(self, constraints=Constraints(combine @ matrix, combine @ values))

    @cached_property
    def limit_problems(self) -> dict[Limit, Problem]:
        """The problem at each limit that the designs, the link and the constraints let it reach."""
        return {limit: self.at_limit(limit) for limit in self.family.limits() if self._reaches(limit)}

    @property
    def unmixed(self) -> Problem | None:
        """The problem at the limit of no mixing, if it has one and can reach it."""
        return next((problem for limit, problem in self.limit_problems.items() if limit.key == NO_MIXING), None)

    def _has_free_level(self, predictor: int) -> bool:
        """Whether its design and the constraints let a predictor move by the same amount on every row."""
        direction = self.level_direction(predictor)
        if not direction.any():
            return False
        return self.constraints is None or bool(np.abs(self.constraints.matrix @ direction).max() <= 1e-10)

    def _reaches(self, limit: Limit) -> bool:
        shape = self.family.index[limit.shape]
        if self.exchangeable and self.slices[shape].start == self.exchangeable[0]:
            return False  # it is the other shape's limit, under another name
        needs_smoothness = self.effects.is_laplace or not self.effects.is_scalar
        is_integrated = self.is_restricted or (self.has_random_mean and needs_smoothness)
        if is_integrated and self.family.at(limit).traits.hard_edge is not None:
            return False  # an integrand that ends in a cliff is nothing like a normal density
        rescaling = self.family.traits.rescaling if limit.rescales else NO_RESCALING
        if 0 in rescaling.shifted and self.link is not None:
            return False
        if limit.rescales and any(self.bases[j].offset is not None for j in (shape, *rescaling.multiplied)):
            return False  # the limiting model has no place for what that offset would become
        if set(rescaling.multiplied) & set(self.effects.predictors):
            return False  # nor for a standard deviation that grows without end
        if not all(map(self.is_constant, rescaling.steady)):
            return False
        for j in (shape, *rescaling.shifted):
            if not self._has_free_level(j):
                return False
        if not limit.rescales or self.constraints is None:
            return True
        # What is multiplied without end, or folded into the scale, can be held at zero and nowhere else.
        fragile = self.mask(lambda j: j == shape or j in rescaling.multiplied)
        return bool(np.abs(self.feasible(np.zeros(self.size))[fragile]).max() < 1e-12)

    def at_limit(self, limit: Limit) -> Problem:
        """The problem at a limit, less any constraints on what runs off there."""
        limiting = replace(self, family=self.family.at(limit), constraints=None)
        if self.constraints is not None:
            matrix, values = self.constraints
            gone = ~limiting.active
            left, singular, _ = np.linalg.svd(matrix[:, gone])
            others = left[:, np.count_nonzero(singular > 1e-10) :].T
            if len(others):
                limiting = replace(
                    limiting, constraints=Constraints(np.where(gone, 0.0, others @ matrix), others @ values)
                )
        alias = limiting.alias
        if alias is None or np.linalg.norm(alias @ limiting.moves) < 1 - 1e-10:
            return limiting
        return limiting.constrained(alias[None], np.zeros(1))

    @property
    def alias(self) -> Array | None:
        """A move that the intercept could make in its place, and that is therefore held at 0."""
        shape = self.family.traits.absorbed
        if shape is None or self.link is not None:
            return None
        own = self.level_direction(shape)
        return own if own.any() and self._has_free_level(0) else None

    def at(self, limits: tuple[Limit, ...]) -> Problem | None:
        """The problem at several limits; None if it cannot reach them."""
        problem = self
        while True:
            left = [limit for limit in limits if limit not in problem.family.reached]
            if not left:
                return problem
            reachable = [limit for limit in left if limit in problem.limit_problems]
            if not reachable:
                return None
            problem = problem.limit_problems[reachable[0]]
