"""The stages of `fit_regularized`: reading the penalty, the maximum or the choice among many, and any balance."""

from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from ..exceptions import handful, warn
from ..fitting.balance.choice import balanced_fit, first_problem
from ..fitting.balance.stages import glm_nobs
from ..fitting.estimates.methods import needs_quadrature
from ..fitting.problems.basis import CollinearError
from ..fitting.problems.problem import Problem
from ..fitting.regularized.path import Path
from ..fitting.regularized.working_set import Shrinkage, WorkingSets
from ..fitting.solvers.runs import Settings
from ..fitting.solvers.tally import counted_steps
from ..inference.penalty_choice import Validated, validated
from ..inference.standard_errors import StandardErrors
from ..inputs.datasets.lookup import Lookup
from ..inputs.frames.types import Vector
from ..inputs.other_rows.folds import read_folds
from ..inputs.specification import Specification
from ..linalg.design import Sparse
from ..results.fitted import Fit, Model
from ..results.regularization import NO_ERRORS, Regularization, ValidatedPath
from ..special.types import Array, Seed

FOLDS = 5
_STILL_FALLING = 1.0  # in the held-out log-likelihood, over the last alphas
_CLEARLY_PAST = 2.0
_LAST_ALPHAS = 3


class Net(NamedTuple):
    """The penalty that the user asks for."""

    #: The indices of the mean's plain slopes.
    slopes: Array
    #: None if it is to be chosen.
    alpha: float | Array | None
    lasso_share: float
    is_standardised: bool

    @classmethod
    def read(cls, model: Specification, alpha: ArrayLike | str, lasso_share: float, standardize: bool) -> "Net":
        if not isinstance(lasso_share, Real) or not 0 <= lasso_share <= 1:
            raise ValueError(f"L1_wt must be a number from 0, the ridge, to 1, the lasso, not {lasso_share!r}.")
        columns, intercept = model.columns[0], model.problem.bases[0].intercept
        of_smooths = {name for smooth in columns.smooths for name in smooth.names}
        slopes = np.flatnonzero([j != intercept and name not in of_smooths for j, name in enumerate(columns.names)])
        if not slopes.size:
            raise ValueError("The mean has no plain slopes to penalise. A smooth has a penalty of its own: use fit().")
        is_chosen = isinstance(alpha, str) and alpha == "cv"
        return cls(slopes, None if is_chosen else _alphas(alpha, model, slopes), float(lasso_share), bool(standardize))

    @property
    def level(self) -> float:
        """The factor of `shrinkage`, for an alpha that is given."""
        return float(np.max(np.asarray(self.alpha)))

    def shrinkage(self, problem: Problem) -> Shrinkage:
        weights, basis = np.zeros(problem.bases[0].size), problem.bases[0]
        weights[self.slopes] = 1.0 if self.alpha is None else self.alpha / (self.level or 1.0)
        sizes = basis.moments()[1] if self.is_standardised else np.ones(basis.size)
        sizes[sizes == 0] = 1.0
        return Shrinkage(self.lasso_share * weights * sizes, (1 - self.lasso_share) * weights * sizes**2)


def _alphas(alpha: ArrayLike | str, model: Specification, slopes: Array) -> float | Array:
    """One number, or one for each slope. As in statsmodels, there may also be a 0 for each other coefficient."""
    names = [model.names[j] for j in slopes]
    if isinstance(alpha, dict) or (isinstance(alpha, pd.Series) and alpha.index.dtype.kind not in "iu"):
        given = pd.Series(alpha)
        if set(given.index[given != 0]) - set(names) or set(names) - set(given.index):
            raise ValueError(f"alpha by name must give a number for each of the slopes {handful(names)}, and no other.")
        alpha = given[names]
    values = np.array(alpha)
    if values.dtype.kind not in "fiu" or values.ndim > 1 or not np.all((values >= 0) & (values < np.inf)):
        raise ValueError(
            f"alpha must be 'cv', a number that is finite and not negative, or one for each slope: {alpha!r}."
        )
    if not values.ndim:
        return float(values)
    if values.size in (model.problem.bases[0].size, len(model.names)) and not np.delete(values, slopes).any():
        values = values[slopes]
    if values.size != slopes.size:
        raise ValueError(
            f"alpha has {values.size} values, but the model has {slopes.size} slopes: {handful(names)}. The intercept, "
            "smooths and shapes are never penalised. To choose among several values, pass alpha='cv', alphas=[...]."
        )
    return values.astype(float)


class Validation(NamedTuple):
    """The share of each row that each fold holds out, and any alphas to try."""

    folds: Sparse
    alphas: Array | None

    @classmethod
    def read(
        cls,
        model: Specification,
        net: Net,
        cv: int | str | Vector,
        groups: str | Vector | None,
        alphas: ArrayLike | None,
        rng: Seed,
    ) -> "Validation | None":
        """None if alpha is given."""
        if net.alpha is not None:
            if alphas is not None or groups is not None or not (isinstance(cv, int) and cv == FOLDS):
                raise ValueError("cv, groups and alphas are for choosing alpha. Pass alpha='cv', or leave them out.")
            return None
        model.block("Cross-validation")
        values = None if alphas is None else np.asarray(alphas, dtype=float)
        if values is not None and (values.ndim != 1 or not values.size or not np.all((values > 0) & (values < np.inf))):
            raise ValueError(f"alphas must be a list of finite numbers above 0, not {alphas!r}.")
        codes = (
            None if groups is None else pd.factorize(pd.Series(Lookup.of(model.dataset).labels(groups, "groups")))[0]
        )
        if codes is not None and (codes.min() < 0 or not isinstance(cv, Real)):
            raise ValueError("groups must give every row a label, and needs a number of folds for cv.")
        return cls(read_folds(cv, model.dataset, rng, codes), values)


def _path(model: Specification, problem: Problem, net: Net, balance: str | None, settings: Settings) -> Path:
    nobs = glm_nobs(problem) if balance == "glm" and not problem.shifted else None
    sets = WorkingSets(first_problem(problem, balance), net.shrinkage(problem), settings, nobs)
    try:
        return Path(sets)
    except CollinearError as error:
        free = np.array(model.names)[np.flatnonzero(~sets.shrinkage.is_shrunk)]
        raise ValueError(
            f"The columns {handful(free[error.columns].tolist())} are collinear or outnumber the rows, and have no "
            "penalty to settle them. Give them an alpha above 0, or drop one."
        ) from None


def _best_of(found: Validated, nobs: float) -> int:
    """The place of the least loss, with a warning if the path ended too soon to show it."""
    best = int(np.nanargmin(found.losses))
    fall = (found.losses[max(best - _LAST_ALPHAS, 0)] - found.losses[best]) * nobs
    if found.is_cut and (found.losses[-1] - found.losses[best]) * nobs < _CLEARLY_PAST:
        warn(
            f"The path ends at alpha={found.alphas[-1]:.4g}, below which the slopes would fit the response exactly and "
            "leave it no spread. So it may keep too few slopes, or none. Pass balance='glm', whose path is whole.",
            ValueWarning,
        )
    elif best == found.losses.size - 1 and fall > _STILL_FALLING:
        warn(
            f"The held-out loss is still falling at alpha={found.alphas[best]:.4g}, the least on the path. A smaller "
            "one may be better: see plot_path(), and pass alphas=.",
            ValueWarning,
        )
    return best


def fitted(
    model: Model, problem: Problem, net: Net, validation: Validation | None, balance: str | None, settings: Settings
) -> Fit:
    """The fit of `problem`. It has a `validation` if alpha is to be chosen."""
    with counted_steps() as steps:
        path, table = _path(model.specification, problem, net, balance, settings), None
        if validation is None:
            alpha = net.level
            point = path.at(alpha)
        else:
            found = validated(path, *validation)
            best = _best_of(found, problem.rows.count)
            alpha, point = float(found.alphas[best]), found.points[best]
            slopes = np.array([one.coefficients[net.slopes] for one in found.points])
            table = ValidatedPath(found.alphas, slopes, found.losses, found.errors)
        first, taken = path.sets.estimate(alpha, path.sets.polished(alpha, point))
        if needs_quadrature(first):  # though the fit without slopes did not
            return fitted(model, problem.with_nodes("enough"), net, validation, balance, settings)
        posed = problem.with_nodes(first.problem.effects.nodes)
        estimate, stages, effects = balanced_fit(posed, balance, settings, first)
    coefficients = estimate.coefficients.copy()
    if posed.bases[0].intercept is not None or balance != "total":  # or else balance has moved some slopes
        coefficients[net.slopes] = first.coefficients[net.slopes]
    if table is not None:
        table.slopes[best] = first.coefficients[net.slopes]
    given = alpha if net.alpha is None else net.alpha
    return Fit(
        model,
        posed.with_smoothing(estimate.problem.smoothing),
        estimate.with_coefficients(coefficients),
        StandardErrors("none", np.full((problem.size, 1), np.nan), False, NO_ERRORS),
        "proximal Newton",
        stages,
        effects,
        steps.total(),
        Regularization(given, net.lasso_share, net.is_standardised, net.slopes, taken, table),
    )
