"""From a skew-t model to the regression that the Bayesian engines take, and back to the user's units.

The engines see orthonormal columns, and as their response the residuals of least squares in units of their spread.
With X = QR under the weights, least-squares coordinates f = Q'y and that unit u, the coefficients are

    β = R⁻¹(f + uθ).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..bayes.priors import Regression, SkewTPrior
from ..families.moments import describe
from ..special.types import Array
from .bayesian_terms import FormulaTerm, KeywordSpline, PenalisedTerm, formula_terms, penalised_terms
from .frames.columns import as_floats
from .frames.types import PenalisedColumns
from .specification import Specification

_LARGEST = 200_000_000  # cells of the dense design
_COEFFICIENT_SD = 1000  # the default priors' scales, in standard deviations of the response
_HALF_CAUCHY_SCALE = 100


@dataclass(frozen=True)
class BayesianTerms:
    """What a Bayesian fit adds to its model's design."""

    #: The coefficients with a fixed prior: the formula's, and then `lines`.
    names: list[str]
    #: The splines whose straight-line part the formula lacks, and so is added.
    lines: list[str]
    penalised: list[PenalisedTerm]
    #: The column of each penalised term, on the model's rows.
    columns: dict[str, pd.Series]
    #: Those that the formula has, which come after the keywords' `penalised`.
    of_formula: tuple[FormulaTerm, ...] = ()

    @property
    def every_term(self) -> list[PenalisedTerm | FormulaTerm]:
        return [*self.penalised, *self.of_formula]


@dataclass(frozen=True)
class _LeastSquares:
    """The weighted least-squares fit, whose coordinates the engines use."""

    #: Q, scaled so that each column has a mean square of 1 over the rows; and R.
    basis: Array
    triangle: Array
    #: The coordinates of the fit, and those of the constant 1, which are zeros if the design cannot make it.
    fitted: Array
    constant: Array
    residuals: Array
    #: The response's mean, or 0 without a constant, and its standard deviation about that.
    mean: float
    sd: float

    @classmethod
    def of(cls, y: Array, design: Array, weights: Array) -> _LeastSquares:
        root = np.sqrt(weights / weights.sum())
        basis, triangle = np.linalg.qr(design * root[:, None])
        fitted, constant = (y * root) @ basis, root @ basis
        has_constant = constant @ constant > 1 - 1e-9
        mean = float(np.average(y, weights=weights)) if has_constant else 0.0
        residuals = y - basis @ fitted / root
        sd = float(np.linalg.norm((y - mean) * root))
        return cls(basis / root[:, None], triangle, fitted, constant * has_constant, residuals, mean, sd)


@dataclass(frozen=True)
class Standardised:
    """A model's `Regression`, and the way back from its draws: β = `origin` + `to_raw`·θ."""

    regression: Regression
    terms: BayesianTerms
    unit: float
    origin: Array
    to_raw: Array

    def reported(self, points: Array, log_sds: Array) -> Array:
        """The coefficients, shapes and standard deviations, along the last axis, from `Exact.natural` points."""
        coefficients = self.origin + points[..., self.regression.fixed] @ self.to_raw.T
        shapes = points[..., -3:] * [self.unit, 1, 1]
        return np.concatenate([coefficients, shapes, self.unit * np.exp(log_sds)], axis=-1)

    def effects(self, points: Array) -> list[Array]:
        """For each penalised term, its coefficients: draws × coefficients."""
        flat = points.reshape(-1, points.shape[-1])
        return [self.unit * flat[:, block] for block in self.regression.blocks]


def standardise(
    model: Specification, prior: SkewTPrior | None, splines: PenalisedColumns | None, groups: PenalisedColumns | None
) -> Standardised:
    """The model with its prior and penalised terms, in standard units."""
    block = model.block("A Bayesian fit")
    if prior is None:
        prior = SkewTPrior()
    if not isinstance(prior, SkewTPrior):
        raise TypeError(f"prior must be a mixreg.bayes.SkewTPrior, not {type(prior).__name__}.")
    if model.problem.link is not None or len(model.problem.constant_shapes) < 3 or block.observation is not None:
        raise ValueError(
            "A Bayesian fit needs constant shapes, the identity link, and no censoring or truncation. Use fit()."
        )
    if block.sampling is not None:
        raise ValueError("A weighted likelihood gives no posterior, so sampling_weights need fit().")
    pairs = penalised_terms(model.dataset, splines, groups)
    own = formula_terms(model)
    is_free = ~model.problem.penalised[model.problem.slices[0]]
    _check_distinct(pairs, own)
    _check_size(block.y.size, int(is_free.sum()) + sum(term.width for term in own), pairs)
    design, lines = _with_lines(np.asarray(block.designs[0])[is_free].T, pairs)
    names = [*compress(model.predictor_names[0], is_free), *lines]
    if not names:
        raise ValueError("A Bayesian fit needs a location. Give the formula an intercept.")

    weights = block.weighted(1.0)
    fit = _LeastSquares.of(block.y if block.offset is None else block.y - block.offset, design, weights)
    unit = describe(fit.residuals, weights).spread
    prior_mean, prior_precision = _coefficient_prior(prior, fit, unit, names)
    designs = [fit.basis, *(term.design(column) for term, column in pairs), *(term.design(block) for term in own)]
    ends = np.cumsum([part.shape[1] for part in designs]).tolist()
    regression = Regression(
        y=fit.residuals / unit,
        design=np.hstack(designs),
        weights=weights,
        level=np.pad(fit.constant, (0, ends[-1] - ends[0])),
        prior_mean=prior_mean,
        prior_precision=prior_precision,
        blocks=tuple(slice(start, stop) for start, stop in pairwise(ends)),
        sigma_scale=(prior.sigma_scale or _HALF_CAUCHY_SCALE * fit.sd) / unit,
        penalty_scale=(prior.penalty_scale or _HALF_CAUCHY_SCALE * fit.sd) / unit,
        prior=prior,
    )
    columns = {term.name: column for term, column in pairs}
    terms = BayesianTerms(names, lines, [term for term, _ in pairs], columns, tuple(own))
    origin = np.linalg.solve(fit.triangle, fit.fitted)
    to_raw = unit * np.linalg.inv(fit.triangle)
    return Standardised(regression, terms, unit, origin, to_raw)


def _check_distinct(pairs: list[tuple[PenalisedTerm, pd.Series]], own: list[FormulaTerm]) -> None:
    if twice := [term.label for term, _ in pairs if term.label in {other.label for other in own}]:
        raise ValueError(f"The term {twice[0]} is in the formula, and in splines= or random_intercepts= too. Keep one.")


def _check_size(rows: int, fixed: int, pairs: list[tuple[PenalisedTerm, pd.Series]]) -> None:
    width = fixed + sum(term.design(column[:1]).shape[1] for term, column in pairs)
    if width * max(rows, width) > _LARGEST:
        raise ValueError(f"{width:,} coefficients on {rows:,} rows are too many for a dense Bayesian fit.")


def _with_lines(design: Array, pairs: list[tuple[PenalisedTerm, pd.Series]]) -> tuple[Array, list[str]]:
    """The design with the straight-line part of each spline that it lacks, and the names of those."""
    lines = []
    for term, column in pairs:
        if not isinstance(term, KeywordSpline):
            continue
        x = as_floats(column, term.name)
        span = np.linalg.qr(np.c_[design, np.ones(len(design))])[0]
        if np.std(x - span @ (x @ span)) > 1e-6 * x.std():
            design = np.c_[design, x]
            lines.append(term.name)
    return design, lines


def _coefficient_prior(prior: SkewTPrior, fit: _LeastSquares, unit: float, names: list[str]) -> tuple[Array, Array]:
    """The mean and precision of the normal prior of θ."""
    if prior.coef_sd is None:
        centre = fit.mean * fit.constant
        precision = np.eye(len(names)) * (unit / (_COEFFICIENT_SD * fit.sd)) ** 2
    else:
        to_raw = unit * np.linalg.inv(fit.triangle)
        centre = fit.triangle @ _for_each(prior.coef_mean, names, "coef_mean")
        precision = to_raw.T / _for_each(prior.coef_sd, names, "coef_sd") ** 2 @ to_raw
    return (centre - fit.fitted) / unit, precision


def _for_each(values: ArrayLike | None, names: list[str], what: str) -> Array:
    """One number for each coefficient; 0 if none is given."""
    if isinstance(values, pd.Series) and set(values.index) == set(names):
        values = values[names]
    array = np.asarray(0.0 if values is None else values)
    if array.shape not in ((), (len(names),)):
        raise ValueError(f"{what} must be one number, or one for each of {names}.")
    return np.zeros(len(names)) + array
