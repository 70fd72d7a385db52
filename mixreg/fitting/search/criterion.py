"""The marginal likelihood of the smoothing parameters, on a quadratic model of the likelihood.

A smooth's m penalised coefficients b have the prior N(0, I/λ). Near a maximum the log-likelihood is quadratic. With
every other parameter eliminated, it is r'b - b'Mb/2 in the penalised coefficients of all the smooths, and integrating
those out leaves

    criterion = r'(M + Λ)⁻¹r/2 + Σ m·log(λ)/2 - log det(M + Λ)/2,    for the diagonal Λ of all the λ.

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


class Criterion(NamedTuple):
    """The criterion about one maximum. Arrays with an entry for each smooth follow `spans`."""

    #: Where each smooth's coefficients lie in b.
    spans: list[slice]
    M: Array
    r: Array
    #: For each smooth: its λ at that maximum, and the trace of the information in its coefficients.
    lambdas: Array
    traces: Array

    @classmethod
    def at(cls, end: Run, free: dict[int, Array]) -> Criterion:
        """`free` are the `free_coefficients` of its problem."""
        problem = end.problem
        sizes = [len(contrasts) for contrasts in free.values()]
        spans = spans_of(sizes)
        lambdas = np.array([problem.ridges[number].prior.weight for number in free]) * problem.rows.nobs
        contrasts = np.vstack(list(free.values()))
        to_b, from_b = contrasts @ problem.to_raw, problem.from_raw @ contrasts.T
        b = to_b @ end.theta

        products = _score_products(end, contrasts)
        information = products if end.is_nonsmooth() and products is not None else -end.sums.hessian
        unpenalised = np.sum(from_b * (information @ from_b), axis=0) - np.repeat(lambdas, sizes)
        traces = np.array([np.abs(unpenalised[span]).sum() + 1e-300 for span in spans])

        # M is found by taking Λ off M + Λ. A λ far above M would swamp it, so first take off its excess over the trace.
        capped = np.repeat(np.minimum(lambdas, traces), sizes)
        excess = np.repeat(lambdas, sizes) - capped
        of_excess = to_b.T * excess @ to_b
        penalised_M, score_in_b = _eliminated(problem, information - of_excess, to_b)
        r = penalised_M @ b + score_in_b @ (end.sums.score + (excess * b) @ to_b)
        observed_M = penalised_M - np.diag(capped)

        if products is None:
            floor, metric = -observed_M, np.diag(np.repeat(traces, sizes))
        else:
            metric = _eliminated(problem, products - of_excess, to_b)[0]
            floor = _FLOOR * (metric - np.diag(capped))
        M = raised_to(observed_M, floor, metric)[0]
        return cls(spans, M, r + (M - observed_M) @ b, lambdas, traces)  # which keeps the maximum at b

    def _covariance(self, lambdas: Array) -> Array:
        """(M + Λ)⁻¹."""
        diagonal = np.repeat(lambdas, [span.stop - span.start for span in self.spans])
        scale = np.sqrt(self.M.diagonal() + diagonal)
        return np.linalg.inv((self.M + np.diag(diagonal)) / scale / scale[:, None]) / scale / scale[:, None]

    def edf(self, lambdas: Array) -> Array:
        """The effective degrees of freedom of each smooth's penalised coefficients."""
        variances = self._covariance(lambdas).diagonal()
        return np.array([np.sum(1 - own * variances[span]) for own, span in zip(lambdas, self.spans, strict=True)])

    def best(self, dispersion: float) -> Array:
        """The λ that maximise it, for a log-likelihood that is `dispersion` times too large."""
        lambdas = self.lambdas.copy()
        for _ in range(_MOST_CYCLES):
            before, covariance = self.edf(lambdas), self._covariance(lambdas)
            for k, span in enumerate(self.spans):
                # With the other smooths eliminated, M is diagonal along the axes of this one's covariance.
                variances, axes = np.linalg.eigh(covariance[span, span])
                own_M = np.maximum(1 / variances - lambdas[k], 0)
                own_r = (covariance[span] @ self.r) @ axes / variances
                best = _best_alone(own_M, own_r**2 / dispersion, self.traces[k])
                change, lambdas[k] = best - lambdas[k], best
                columns = covariance[:, span] @ axes
                covariance -= columns * (change / (1 + change * variances)) @ columns.T  # Woodbury's identity
            if np.abs(self.edf(lambdas) - before).max() < _SETTLED:
                break
        return lambdas


def _best_alone(M: Array, r_squared: Array, unit: float) -> float:
    """For a diagonal M, the λ that maximises Σ r²/(M + λ) + Σ log(λ/(M + λ))."""

    def slope(log_lambda: float) -> float:
        value = unit * np.exp(log_lambda)
        return float(np.sum(M / (M + value) - value * r_squared / (M + value) ** 2))

    grid = unit * np.exp(_GRID)[:, None]
    best = int(np.argmax(np.sum(r_squared / (M + grid) - np.log1p(M / grid), axis=1)))
    low, high = _GRID[max(best - 1, 0)], _GRID[min(best + 1, _GRID.size - 1)]
    return float(unit * np.exp(optimize.brentq(slope, low, high) if slope(low) > 0 > slope(high) else _GRID[best]))
