"""The marginal likelihood of the smoothing parameters, on a quadratic model of the likelihood.

A smooth's penalised coefficients b have the prior N(0, Λ⁻¹), where Λ = Σ λₖSₖ over its penalties. Near a maximum the
log-likelihood is quadratic. With every other parameter eliminated, it is r'b - b'Mb/2 in the penalised coefficients of
all the smooths, and integrating those out leaves

    criterion = r'(M + Λ)⁻¹r/2 + log det Λ/2 - log det(M + Λ)/2.

This is the Laplace approximation to the restricted likelihood, which mgcv calls REML, with M held as the
Fellner-Schall update holds it. It is maximised in each λ in turn, over its whole range since it can have two modes, and
at no cost in sweeps.

The observed information M can be near 0, or below it, where few rows speak, as is common for a shape. The criterion
would then promise a rise without end. So M is held above a share of the outer product of the scores.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ...families.quasi import Quasi
from ...linalg.design import Matrix, dense, spans_of
from ...linalg.floors import raised_to
from ...special.types import Array
from ..objectives.choice import objective_of
from ..problems.problem import Problem
from ..solvers.information import root_and_flat
from ..solvers.runs import Run

_GRID = np.arange(-40.0, 12.5, 0.5)  # log λ, beside the smooth's own information
_FLOOR = 0.25  # the least information, as a share of the outer product of the scores
_PLENTY = 1_000  # rows for each penalised coefficient, from which the mean's information needs no floor
_NO_SHARE, _NO_ROUGHNESS = 1e-13, 1e-12  # what rounding leaves of 0
_SETTLED, _MOST_CYCLES = 1e-6, 30  # the first is a change in degrees of freedom


def free_coefficients(problem: Problem) -> dict[int, Array]:
    """For each prior in play, by its number: orthonormal contrasts for what the constraints leave free of its b."""
    contrasts = {
        number: dense(problem.identity[ridge.indices])
        for number, ridge in enumerate(problem.ridges)
        if problem.active[ridge.indices].all()
    }
    if (constraints := problem.constraints) is None or not contrasts:
        return contrasts

    def free_part(own: Array) -> Array:
        held = linalg.null_space(np.vstack([own @ problem.to_raw, constraints.matrix]).T, 1e-11)[: len(own)]
        return linalg.null_space(held.T).T @ own if held.size else own

    contrasts = {number: free for number, own in contrasts.items() if len(free := free_part(own))}
    if contrasts and len(free_part(together := np.vstack(list(contrasts.values())))) < len(together):
        raise ValueError(
            "A constraint ties the penalised coefficients of one smooth to those of another, so their smoothness "
            "cannot be chosen. For a shared curve, write one s() of the variable."
        )
    return contrasts


def _eliminated(problem: Problem, information: Matrix, to_b: Array) -> tuple[Array, Array]:
    """The information in b = `to_b`·θ with all else eliminated; and the matrix that does the same to a score."""
    root = root_and_flat(problem, information)[0]
    root_of_b = to_b @ root
    in_b = linalg.pinvh(root_of_b @ root_of_b.T, atol=0, rtol=1e-15)
    return in_b, in_b @ root_of_b @ root.T


def _score_products(end: Run, contrasts: Array) -> Matrix | None:
    """The outer product of the scores, if the floor is worth its sweep. A quasi-likelihood's are in another unit."""
    problem = end.problem
    has_shapes = contrasts[:, problem.owners > 0].any()
    needs_floor = has_shapes or problem.rows.nobs < _PLENTY * len(contrasts)
    if end.is_nonsmooth() or (needs_floor and not isinstance(problem.family, Quasi)):
        return objective_of(problem).outer_product(end.theta)
    return None


class OneWeight(NamedTuple):
    """Twice the criterion, up to a constant, as one λ moves and the others stay.

    Its penalty is λ|Rb|²/2. Along the axes of the covariance of Rb, let v be the variances at the present λ₀, and c the
    estimates. At another λ, both are divided by 1 + (λ - λ₀)v. The variances of Rb under the prior change likewise.
    """

    present: float
    variances: Array
    #: c², over any dispersion.
    squares: Array
    #: Under the prior alone, which are all 1/λ₀ unless another penalty has the same coefficients.
    prior_variances: Array

    def _divisors(self, variances: Array, weights: Array) -> tuple[Array, Array]:
        """The share of each precision that is not the penalty's; and the divisors, as weights × axes."""
        shares = 1 - self.present * variances
        shares = np.where(shares > _NO_SHARE, shares, 0.0)
        return shares, shares + np.multiply.outer(weights, variances)

    def divisors(self, weights: Array) -> Array:
        return self._divisors(self.variances, weights)[1]

    @property
    def _known_squares(self) -> Array:
        """Along an axis whose share is lost to rounding, any score would look as if it came from no data at all."""
        return np.where(self._divisors(self.variances, np.zeros(()))[0] > 0, self.squares, 0.0)

    def value(self, weights: Array) -> Array:
        divisors, of_prior = self.divisors(weights), self._divisors(self.prior_variances, weights)[1]
        fit = (self.present - weights) * np.sum(self._known_squares / divisors, axis=-1)
        return fit + np.sum(np.log(of_prior / divisors), axis=-1)

    def freedom(self, weights: Array) -> Array:
        """The degrees of freedom that this penalty leaves, and could still take."""
        pairs = (self._divisors(variances, weights) for variances in (self.variances, self.prior_variances))
        given_data, under_prior = (np.sum(shares / divisors, axis=-1) for shares, divisors in pairs)
        return given_data - under_prior

    def best(self, unit: float) -> float:
        """The λ that maximises it. `unit` is about the information that the data hold."""
        squares = self._known_squares

        def slope(log_lambda: float) -> float:
            weight = unit * np.exp(log_lambda)
            return float(self.freedom(weight) - weight * np.sum(squares / self.divisors(weight) ** 2))

        best = int(np.argmax(self.value(unit * np.exp(_GRID))))
        low, high = _GRID[max(best - 1, 0)], _GRID[min(best + 1, _GRID.size - 1)]
        return float(unit * np.exp(optimize.brentq(slope, low, high) if slope(low) > 0 > slope(high) else _GRID[best]))


def _inverse(matrix: Array) -> Array:
    scale = np.sqrt(matrix.diagonal())
    return np.linalg.inv(matrix / scale / scale[:, None]) / scale / scale[:, None]


def prior_variances(root: Array, precision: Array) -> Array:
    """The eigenvalues of RΛ⁻¹R', for the root R of one of a smooth's penalties and the precision Λ of them all."""
    return np.maximum(np.linalg.eigvalsh(root @ _inverse(precision) @ root.T), 0.0)


class Penalty(NamedTuple):
    """One of them: its place in the problem's `smoothing`, where its smooth lies in b, and R with S = R'R there."""

    number: int
    span: slice
    root: Array


def _penalties(problem: Problem, free: dict[int, Array]) -> list[Penalty]:
    numbers = spans_of(len(ridge.prior.weights) for ridge in problem.ridges)
    found = []
    for (k, contrasts), span in zip(free.items(), spans_of(map(len, free.values())), strict=True):
        ridge = problem.ridges[k]
        own = contrasts[:, ridge.indices]
        for number, roughness in enumerate(ridge.prior.roughness, numbers[k].start):
            values, vectors = np.linalg.eigh(own * roughness @ own.T)
            if (is_bent := values > _NO_ROUGHNESS).any():
                found.append(Penalty(number, span, (vectors[:, is_bent] * np.sqrt(values[is_bent])).T))
    return found


def _precision(penalties: list[Penalty], lambdas: Array) -> Array:
    """Λ."""
    total = np.zeros((penalties[-1].span.stop,) * 2)
    for (_, span, root), weight in zip(penalties, lambdas, strict=True):
        total[span, span] += weight * root.T @ root
    return total


class Criterion(NamedTuple):
    """The criterion about one maximum. Arrays with an entry for each λ follow `penalties`."""

    penalties: list[Penalty]
    M: Array
    r: Array
    #: Each λ at that maximum, and the trace of the information in its smooth's coefficients.
    lambdas: Array
    traces: Array

    @classmethod
    def at(cls, end: Run, free: dict[int, Array]) -> Criterion:
        """`free` are the `free_coefficients` of its problem."""
        problem, penalties = end.problem, _penalties(end.problem, free)
        lambdas = np.array([problem.smoothing[penalty.number] for penalty in penalties]) * problem.rows.nobs
        contrasts = np.vstack(list(free.values()))
        to_b, from_b = contrasts @ problem.to_raw, problem.from_raw @ contrasts.T
        b, precision = to_b @ end.theta, _precision(penalties, lambdas)

        products = _score_products(end, contrasts)
        information = products if end.is_nonsmooth() and products is not None else -end.sums.hessian
        unpenalised = np.sum(from_b * (information @ from_b), axis=0) - precision.diagonal()
        traces = np.array([np.abs(unpenalised[penalty.span]).sum() + 1e-300 for penalty in penalties])

        # M is found by taking Λ off M + Λ. A λ far above M would swamp it, so first take off its excess over the trace.
        capped = _precision(penalties, np.minimum(lambdas, traces))
        excess = _precision(penalties, np.maximum(lambdas - traces, 0.0))
        of_excess = to_b.T @ excess @ to_b
        penalised_M, score_in_b = _eliminated(problem, information - of_excess, to_b)
        r = penalised_M @ b + score_in_b @ (end.sums.score + (excess @ b) @ to_b)
        observed_M = penalised_M - capped

        if products is None:
            floor, metric = -observed_M, _precision(penalties, traces)
        else:
            metric = _eliminated(problem, products - of_excess, to_b)[0]
            floor = _FLOOR * (metric - capped)
        M = raised_to(observed_M, floor, metric)[0]
        return cls(penalties, M, r + (M - observed_M) @ b, lambdas, traces)  # which keeps the maximum at b

    def _covariance(self, lambdas: Array) -> Array:
        """(M + Λ)⁻¹."""
        return _inverse(self.M + _precision(self.penalties, lambdas))

    def taken(self, lambdas: Array) -> Array:
        """The degrees of freedom that each penalty takes."""
        covariance = self._covariance(lambdas)
        return lambdas * [np.sum(root @ covariance[span, span] * root) for _, span, root in self.penalties]

    def best(self, dispersion: float) -> Array:
        """The λ that maximise it, for a log-likelihood that is `dispersion` times too large."""
        lambdas = self.lambdas.copy()
        for _ in range(_MOST_CYCLES):
            before, covariance = self.taken(lambdas), self._covariance(lambdas)
            for k, (_, span, root) in enumerate(self.penalties):
                variances, axes = np.linalg.eigh(root @ covariance[span, span] @ root.T)
                variances, columns = np.maximum(variances, 0.0), covariance[:, span] @ root.T @ axes
                of_prior = prior_variances(root, _precision(self.penalties, lambdas)[span, span])
                alone = OneWeight(lambdas[k], variances, (self.r @ columns) ** 2 / dispersion, of_prior)
                best = alone.best(self.traces[k])
                covariance -= columns * ((best - lambdas[k]) / alone.divisors(np.array(best))) @ columns.T  # Woodbury
                lambdas[k] = best
            if np.abs(self.taken(lambdas) - before).max() < _SETTLED:
                break
        return lambdas
