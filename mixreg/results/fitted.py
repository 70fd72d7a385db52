"""A fit in arrays, and the little that it needs to know of its model. Everything in this package starts from these."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from .. import compat
from ..exceptions import MeanWarning, SpikeError, held_warnings, warn
from ..families.masses import WithMasses
from ..families.nesting import other_mixtures
from ..fitting.balance.kernel import embedding
from ..fitting.balance.mean import in_mean
from ..fitting.balance.population import population_totals
from ..fitting.balance.stages import Balance, can_balance
from ..fitting.balance.totals import Totals, fitted_totals
from ..fitting.estimates.drawn_effects import drawn_effects
from ..fitting.estimates.estimate import Estimate
from ..fitting.estimates.fitted_effects import FittedEffects
from ..fitting.estimates.slopes import slopes
from ..fitting.problems.problem import Constraints, Problem
from ..fitting.problems.rows import Block, MemoryRows
from ..inference import likelihood_ratio, satterthwaite
from ..inference.exceedances import MOST_ROWS, Exceedances, single_rows, under_other_laws
from ..inference.quantities import Quantity
from ..inference.reference import Reference
from ..inference.smoothness import Smoothed, smoothness_error
from ..inference.smooths import Freedoms
from ..inference.standard_errors import StandardErrors
from ..inference.views import AverageView, View
from ..inputs.datasets.dataset import Dataset
from ..inputs.designs.groupings import Random, choices_of
from ..inputs.frames.types import Hypothesis
from ..inputs.specification import Specification, prefix
from ..linalg.design import Matrix, dense
from ..special.types import Array, Value
from .regularization import NO_ERRORS, Regularization

Setting: TypeAlias = str | float | None


class Model(Protocol):
    """What results use of a model."""

    specification: Specification
    #: The arguments that chose its family, such as the mixing law.
    settings: dict[str, Setting]

    @property
    def exog_names(self) -> list[str]: ...

    @property
    def endog_names(self) -> str: ...


@dataclass(eq=False)
class Fit:
    """A model's estimate, with its standard errors."""

    model: Model
    #: The problem that was posed, with any constraints. That of `estimate` is the same, or one of its limits.
    problem: Problem
    estimate: Estimate
    errors: StandardErrors
    method: str
    #: The stages of a balanced fit, whose `estimate` is not the maximum of the likelihood.
    balance: Balance | None
    #: Each level's random effects.
    effects: FittedEffects
    #: The steps of all its runs. None for a method that makes one run, and in files of format 3 or before.
    steps: int | None = None
    #: The elastic net of a penalised fit, whose errors are NaN.
    regularization: Regularization | None = None

    @property
    def iterations(self) -> int:
        """Every iteration that the method made: from each start, in each limit, and at each smoothness."""
        return len(self.estimate.history) - 1 if self.steps is None else self.steps

    @property
    def specification(self) -> Specification:
        return self.model.specification

    @property
    def dataset(self) -> Dataset:
        return self.specification.dataset

    @property
    def nobs(self) -> float:
        return self.problem.rows.nobs

    @property
    def llf(self) -> float:
        """The log-likelihood. That of `estimate` has the smooths' penalty taken off."""
        if self.problem.is_restricted:  # in which a smooth of the mean is integrated out too
            return self.estimate.llf + self.estimate.problem.penalty(self.estimate.theta * (self.problem.owners > 0))
        return self.estimate.llf + self.estimate.problem.penalty(self.estimate.theta)

    def view(self, random: Random = "fitted") -> View:
        """The fit as it sees rows at one choice of their random effects."""
        return View.of(self.estimate, self.errors.root, self.effects, choices_of(self.dataset.groupings, random))

    def rows_at(self, rows: Dataset | None, view: View) -> Block:
        """Rows at chosen values, or the fit's own, ready for the laws of a view. See `inputs.chosen_rows`."""
        return self.specification.rows_at(rows, view)

    def block(self) -> Block:
        """The fit's rows, at their groups' own effects."""
        return self.rows_at(None, self.view())

    @property
    def smoothed(self) -> Smoothed:
        """The stages that chose the smoothness, as one."""
        robust = self.errors.conditional_root
        if self.balance is None or self.balance.kind == "total":
            plain = self.estimate if self.balance is None else self.balance.first
            return Smoothed(plain.problem, plain.theta, plain.root, robust)
        first = self.balance.first
        if self.problem.shifted:
            mean_root = embedding(first.problem, self.problem) @ first.root
        else:
            mean_root = np.pad(first.root, ((0, self.problem.size - self.problem.bases[0].size), (0, 0)))
        root = np.hstack([mean_root, self.balance.shapes_root])
        return Smoothed(self.estimate.problem, self.estimate.theta, root, robust)

    @cached_property
    def freedoms(self) -> Freedoms:
        """The degrees of freedom of each coefficient, which are below 1 for those of a smooth."""
        return Freedoms.of(*self.smoothed[:3])

    def unconditional(self) -> Fit:
        """The fit, with errors that allow for having chosen the smoothness."""
        added, df = smoothness_error(self.smoothed)
        errors = self.errors._replace(
            root=np.hstack([self.errors.root, added]), smoothness_columns=added.shape[1], smoothness_df=df
        )
        return replace(self, errors=errors)

    def _shrunk(self, part: slice) -> float:
        """The degrees of freedom that penalties take from all the coefficients, or from the mean's."""
        by_net = 0 if self.regularization is None else self.regularization.freedom_taken
        has_smooths = self.problem.is_penalised or self.problem.monotone
        return by_net + (float(np.sum(1 - self.freedoms.effective[part])) if has_smooths else 0)

    @property
    def parameter_count(self) -> float:
        """How many parameters are free. Those at a limit count, and a smooth counts by its degrees of freedom."""
        return int(self.problem.moves.shape[1]) - self._shrunk(slice(None)) + self.errors.smoothness_df

    @property
    def df_model(self) -> float:
        """The mean's slopes, less those that constraints hold."""
        problem, held = self.problem, 0
        if problem.tied.any():
            held = problem.bases[0].size - int(np.linalg.matrix_rank(problem.free[problem.slices[0]], 1e-9))
        return max(self.specification.slopes - held - self._shrunk(problem.slices[0]), 0)

    @property
    def df_resid(self) -> float:
        return self.nobs - self.parameter_count

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t and F tests. Under REML each contrast has its own, and these are the fewest."""
        if self.errors.covariance_slopes is not None:
            return float(np.min(self.df_of(self.problem.identity)))
        return self.df_resid if self.errors.df is None else self.errors.df

    def df_of(self, contrasts: Matrix) -> Value:
        """Those of each of some contrasts of the coefficients."""
        if (changes := self.errors.covariance_slopes) is None:
            return self.df_inference
        variances = np.sum((contrasts @ self.problem.to_raw @ self.errors.root) ** 2, axis=1)
        return satterthwaite.degrees(changes, dense(contrasts), variances)

    def joint_df(self, contrasts: Array) -> float:
        """The denominator's, for an F test of them all."""
        if (changes := self.errors.covariance_slopes) is None:
            return self.df_inference
        return satterthwaite.joint_degrees(changes, contrasts, contrasts @ self.problem.to_raw @ self.errors.root)

    @property
    def reference(self) -> Reference:
        return Reference(self.df_inference if self.errors.use_t else None)

    def reference_of(self, contrasts: Matrix) -> Reference:
        """That of each of some contrasts of the coefficients."""
        return Reference(self.df_of(contrasts) if self.errors.use_t else None)

    @property
    def has_own_dfs(self) -> bool:
        """Whether each estimate has degrees of freedom of its own."""
        return self.errors.use_t and self.errors.covariance_slopes is not None

    def _reference_with(self, contrasts: Array, errors: Array) -> Reference:
        return Reference(satterthwaite.degrees(np.asarray(self.errors.covariance_slopes), contrasts, errors**2))

    def view_reference(self, view: View, gradients: Array, errors: Array) -> Reference:
        """That of estimates with these gradients in a view, and these standard errors."""
        return self._reference_with(view.contrasts(gradients), errors) if self.has_own_dfs else self.reference

    def row_reference(self, view: View, quantity: Quantity, block: Block, errors: Array) -> Reference:
        """That of each row's quantity, which has these standard errors."""
        if not self.has_own_dfs:
            return self.reference
        found = slopes(
            view.estimate, quantity, view.problem.predictors(block, view.estimate.coefficients), block.y.size
        )
        return self._reference_with(view.row_contrasts(block, found), errors)

    @cached_property
    def params(self) -> Array:
        return self.estimate.limiting_coefficients()

    @cached_property
    def covariance(self) -> Array:
        if self.regularization is not None:  # which may have thousands of columns
            return np.broadcast_to(np.nan, (self.problem.size,) * 2)
        root = self.contrast_root(self.problem.identity)
        return root @ root.T

    @property
    def bse(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def contrast_root(self, contrasts: Matrix) -> Array:
        """Rows whose inner products are the covariances of these contrasts: 0 if one is held, and NaN at a limit."""
        root = contrasts @ self.problem.to_raw @ self.errors.root
        root[self.problem.is_held(contrasts)] = 0.0
        root[~self.estimate.estimable(contrasts)] = np.nan
        return root

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with an intercept alone for the mean; NaN if no proper maximum of that is found."""
        if self.problem.is_restricted:
            return np.nan
        if self.df_model == 0 and self.problem.constraints is None and self.balance is None:
            return self.llf
        try:
            with held_warnings() if self.problem.shifted else nullcontext():
                null = likelihood_ratio.refit(likelihood_ratio.null_problem(self.problem))
        except SpikeError:
            return np.nan
        if self.problem.shifted and not null.converged:  # Laplace's approximation can lack a smooth maximum
            return np.nan
        return likelihood_ratio.supremum(null) + null.problem.penalty(null.theta)

    def constraints(self, hypothesis: Hypothesis) -> Constraints:
        """A hypothesis as constraints on the coefficients."""
        return Constraints(*compat.parse_constraints(hypothesis, self.model.exog_names))

    def terms(self) -> dict[str, Array]:
        """For each term of every predictor, the contrasts that pick its coefficients."""
        problem, identity, terms = self.problem, np.eye(self.problem.size), {}
        for j, columns in enumerate(self.specification.columns):
            for term, indices in columns.terms.items():
                terms[prefix(problem.family, j) + term] = identity[problem.slices[j]][indices]
        return terms

    def index_of(self, name: str) -> int:
        """The position of a coefficient, which for a constant shape may go by the shape's name."""
        names = self.model.exog_names
        for candidate in (name, f"{name}_Intercept"):
            if candidate in names:
                return names.index(candidate)
        raise ValueError(f"There is no parameter {name!r}. The parameters are {names}.")

    @property
    def is_sampled(self) -> bool:
        return "sampling_weights" in self.dataset.sides

    @property
    def is_likelihood(self) -> bool:
        """Whether `llf` is the maximum of a true likelihood, as AIC and the likelihood ratio need."""
        is_maximum = self.balance is None and self.regularization is None
        return is_maximum and not self.is_sampled and not self.problem.is_restricted

    def require_errors(self, what: str) -> None:
        """Raise if the fit is penalised, since `what` is a test or an interval."""
        if self.regularization is not None:
            raise ValueError(f"{what} is not offered. {NO_ERRORS}")

    def assume_model(self, what: str) -> None:
        """Warn if the fit is robust, since `what` is not."""
        if self.is_sampled:
            cause = "takes the sampling weights for frequencies, so its level is wrong"
        elif self.errors.requested:
            cov_type = self.errors.cov_type
            cause = f"assumes that the model is right and its rows independent, so it ignores cov_type={cov_type!r}"
        else:
            return
        warn(
            f"{what} {cause}. Wald and score tests and Wald intervals use the robust covariance.", SpecificationWarning
        )

    def assume_converged(self, what: str) -> None:
        """Warn if the fit is short of the maximum that `what` starts from."""
        self.require_errors(what)
        if not self.estimate.converged:
            warn(
                f"{what} takes the fit for a maximum, but it did not converge, so the p-value cannot be trusted. The "
                "summary says why.",
                ConvergenceWarning,
            )

    def at_maximum(self, what: str, contrasts: Array | None = None) -> Fit:
        """The maximum-likelihood fit behind this one, which `what` needs in order to speak of these contrasts."""
        self.require_errors(what)
        if self.balance is None:
            return self
        if self.balance.kind == "glm":
            raise ValueError(
                f"{what} needs the maximum of the likelihood, but this fit takes its mean from a GLM. Use Wald tests "
                "and intervals."
            )
        if contrasts is not None and self.moved_by_balance(contrasts).any():
            raise ValueError(
                f"{what} needs the maximum of the likelihood, from which balance='total' has moved the intercept and "
                "the shapes. It works for the slopes. For the rest, use Wald tests and intervals."
            )
        return replace(self, estimate=self.balance.first, balance=None)

    def moved_by_balance(self, contrasts: Array) -> Array:
        """Which contrasts, one to a row, have other estimates here than at the maximum of the likelihood."""
        if self.balance is None:
            return np.zeros(len(contrasts), dtype=bool)
        shapes = np.eye(self.problem.size)[:, ~in_mean(self.problem)]
        return self.estimate.involves(contrasts, np.c_[self.problem.level_direction(0), shapes])

    @cached_property
    def totals(self) -> Totals | None:
        """The observed and fitted totals; None for a fit of format 1 that was saved without rows."""
        return fitted_totals(self.estimate, self.effects)

    @cached_property
    def population_totals(self) -> Totals | None:
        """The same, averaged over the random effects; None if there are none, or there is no observed total."""
        if not self.estimate.problem.shifted or self.dataset.is_partly_seen:
            return None
        return population_totals(self.estimate, self.effects)

    def at_drawn_effects(self, rng: np.random.Generator) -> Block:
        """The fit's rows, at one draw of the random effects given the responses.

        Such a draw has the law of the true effects, so the rows are independent again. At the modes, each row's
        predictor has moved towards its own response, and a right model would seem to fit badly.
        """
        self.specification.block()  # raises unless the rows are in memory
        return _at_drawn_effects(self.estimate, self.effects if self.balance is None else None, rng)

    def _single_rows(self) -> Block:
        """Independent rows of weight 1, on which to judge the tails."""
        problem, rng = self.estimate.problem, np.random.default_rng(0)
        if isinstance(problem.rows, MemoryRows):
            return single_rows(self.at_drawn_effects(rng))
        if not problem.shifted:
            return single_rows(problem.rows.sample_of(MOST_ROWS))
        some = replace(self.estimate, problem=problem.on_groups_of(problem.rows.whole_groups())[0])
        return single_rows(_at_drawn_effects(some, None, rng))

    @cached_property
    def exceedances(self) -> Exceedances | None:
        """How many rows lie in each tail; None for a fit of format 3 or before that was saved without rows.

        It is None too if a series has taken up all the rows' spread, since the count would be of the draw alone.
        """
        if (
            self.problem.effects.series
            and self.estimate.unsettled[self.problem.mask(lambda j: j in self.problem.constant_shapes)].any()
        ):
            return None
        return Exceedances.of(self.estimate, self._single_rows())

    @cached_property
    def other_exceedances(self) -> dict[str, Exceedances]:
        """`exceedances` under each other mixing law, the simplest and likeliest first."""
        families = other_mixtures(self.problem.family)
        return under_other_laws(self.estimate, self._single_rows(), families, self.balance is not None)

    @property
    def mean_cure(self) -> str:
        """What to do about a mean that is off."""
        if self.dataset.is_partly_seen:
            return "Use quantiles or limited means, or a law with a lighter tail."
        if not self.problem.family.predicts_mean:
            return "Use quantiles, another family, or a GLM or least squares for the mean."
        if self.specification.weighting.has_unknown_law or (
            self.balance is not None and not self.specification.has_intercept
        ):
            return "Look for a missing term with calibration()."
        family = self.problem.family
        if isinstance(family, WithMasses) and family.is_hurdle and not np.isfinite(getattr(self.totals, "fitted", 0)):
            return 'Use quantiles, or mixing="gamma", which always has a mean.'
        call = "fit" if self.regularization is None else "fit_regularized"
        is_glm = self.balance is not None and self.balance.kind == "glm"
        if is_glm and self.problem.shifted:
            return (
                "A mixed GLM's mean rests on the effects being normal. For one that does not, leave them out, and "
                'give balance="glm" their groups as clusters. balance="total" mends the total alone.'
            )
        for kind in ("total", "glm"):
            if can_balance(self.problem, kind):
                has_test = (kind, call) == ("total", "fit") and self.df_model > 0 and can_balance(self.problem, "glm")
                doubt = ' If balance_test() rejects, "glm" is the safer.' if has_test and not is_glm else ""
                return f'Refit with {call}(balance="{kind}") for a mean that adds up.{doubt}'
        return "Give the model a free intercept, so that its total can be balanced."

    def mean_fault(self) -> str | None:
        """What is wrong with the fitted mean, and the cure; None if its total is right."""
        found = self.totals
        if found is None or not found.is_off:
            return None
        fault = self._miss(found)
        if self.problem.shifted and np.isfinite(found.fitted):
            fault += ", at the groups' own effects"
        return f"{fault}, so means from this fit, and effects on them, are off. {self.mean_cure}"

    def _miss(self, found: Totals) -> str:
        if not np.isfinite(found.fitted):
            return "The fitted tail is so heavy that the mean is infinite or does not exist"
        if self.problem.family.response.is_signed:
            totals = f"The fitted total is {found.fitted:.4g} and the observed one {found.observed:.4g}"
            return f"{totals}, a ratio of {found.ratio:.2f}"
        return f"The fitted total is {found.ratio:.2f} times the observed one"

    def _population_fault(self) -> str | None:
        found = self.population_totals
        if found is None or not np.isfinite(found.fitted) or not found.is_off:
            return None
        return (
            f"{self._miss(found)}, averaged over the normal law of the random effects, so the population's means, "
            f"and effects on them, are off. {self.mean_cure}"
        )

    def _truncation_fault(self) -> str | None:
        """At a limit such as the logarithmic series, truncation leaves a proper law of one that has run off to 0."""
        family = self.problem.family
        has_run_off = self.estimate.runaway_rows.get(0, (0, 0))[0] >= round(self.nobs)
        if not (has_run_off and self.dataset.is_partly_seen) or (isinstance(family, WithMasses) and family.is_hurdle):
            return None
        return (
            "At this fit's limit, nearly all of the law lies where no response could be seen, so its mean is 0, and "
            "the values shown are where the search stopped. For the mean of a response that is seen, divide a "
            "prediction by that of which='sf' at the bound: u=0 for positive counts."
        )

    def check_mean(self, view: View | None = None) -> None:
        """Warn if the fitted mean is off, as this view sees it. Whatever returns a mean calls this once."""
        fault = self.mean_fault() or self._truncation_fault()
        if fault is None and isinstance(view, AverageView) and view.is_averaged.all():
            fault = self._population_fault()
        if fault is not None:
            warn(fault, MeanWarning)


def _at_drawn_effects(estimate: Estimate, fitted: FittedEffects | None, rng: np.random.Generator) -> Block:
    """Unless they are given, the modes are found afresh, as they must be where balance has moved them."""
    block, fitted = estimate.problem.rows.in_memory("This"), fitted or FittedEffects.of(estimate)
    return block.shifted(fitted.effects.shifts(block, drawn_effects(estimate, fitted, block, rng)))


class FromFit:
    """The base of the results class's groups of methods, which share a `Fit` and nothing else."""

    _fit: Fit


def fit_of(results: object) -> Fit | None:
    """The fit behind a mixreg result, wrapped or not; None for anything else."""
    inner = compat.unwrapped(results)
    return inner._fit if isinstance(inner, FromFit) else None
