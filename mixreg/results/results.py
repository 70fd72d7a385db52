"""The one results class."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import populate_wrapper

from .. import compat
from ..exceptions import SpikeError
from ..fitting.estimate import Estimate
from ..fitting.problem import Problem
from ..inference import likelihood_ratio
from ..inputs.robust import StandardErrors
from ..special.types import Array
from ..storage import saving
from ..tables import PanelSummary
from . import notes
from .hypotheses import Hypotheses
from .intervals import Intervals
from .plots import Plots
from .predictions import Predictions
from .summary import summarise

if TYPE_CHECKING:
    from ..models.base import MixregModel


class _Saved:
    """Saving and copying, for a result and for its wrapper."""

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the fit to a path or an open file. A failed save leaves an existing file whole.

        With `remove_data`, the file holds no row of the data. The fit itself is not changed.
        """
        saving.save(self, fname, remove_data)

    load = staticmethod(saving.load)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced(self)

    def __deepcopy__(self, memo: Any = None) -> Any:
        return saving.copied(self)

    __copy__ = __deepcopy__


class MixregResults(_Saved, Hypotheses, Intervals, Predictions, Plots, LikelihoodModelResults):
    """The fit of any mixreg model.

    Attributes
    ----------
    params, bse : Series or ndarray
        Every coefficient on its link scale, the mean's first, and their standard errors. At a limit, a
        coefficient that runs off is infinite, and its standard error is NaN.
    limit : str or None
        A sentence naming the limit of the family at which the maximum lies.
    converged : bool
        Whether the maximum was reached. `mle_retvals` has "iterations" and "llf_history".
    llf, aic, bic : float
        The log-likelihood with all its constants, and the criteria, which count every parameter.
    nobs, df_model, df_resid : float
        Rows, counting frequencies; the mean's coefficients besides the intercept; rows less parameters.
    """

    def __init__(
        self, model: MixregModel, problem: Problem, estimate: Estimate, method: str, errors: StandardErrors
    ) -> None:
        self._problem, self._estimate, self._root, self._sandwich = problem, estimate, errors.root, errors.sandwich
        self._errors = errors
        root = self._contrast_root(np.eye(problem.size))
        super().__init__(model, estimate.limiting_coefficients(), root @ root.T, use_t=errors.use_t)
        self.cov_type, self.cov_kwds = errors.cov_type, {"description": errors.description}
        if errors.df is not None:
            self.df_resid_inference = errors.df
        self.method, self.converged = method, estimate.converged
        self.mle_retvals = {
            "converged": estimate.converged,
            "iterations": len(estimate.history) - 1,
            "llf_history": np.array(estimate.history),
        }
        self.mle_settings = {"optimizer": method}
        self.limit = notes.limit_sentence(estimate, model.exog_names)
        count = problem.free.shape[1]
        held = (
            problem.bases[0].size - int(np.linalg.matrix_rank(problem.free[problem.slices[0]], 1e-9))
            if problem.tied.any()
            else 0
        )
        self.nobs, self.df_model, self.df_resid = model.nobs, max(model.df_model - held, 0), model.nobs - count
        self.aic, self.bic = 2 * count - 2 * self.llf, count * np.log(self.nobs) - 2 * self.llf

    @property
    def llf(self) -> float:
        return self._estimate.llf

    @property
    def _convergence_note(self) -> str:
        return notes.convergence_note(self._estimate)

    @cached_property
    def _notes(self) -> list[str]:
        lines = [] if self.converged else [self._convergence_note]
        lines += [self.limit] if self.limit else []
        lines += notes.tail_notes(self._estimate) + notes.information_notes(self._estimate)
        if (constraints := self._problem.constraints) is not None:
            lines.append(f"The fit is subject to {len(constraints.values)} linear constraint(s).")
        lines += notes.observation_notes(self._problem)
        if self.cov_type != "nonrobust":
            lines.append(self.cov_kwds["description"])
        if dropped := self.model._dataset.selection.dropped:
            rows = "1 row with missing values was" if dropped == 1 else f"{dropped:,} rows with missing values were"
            lines.append(f"{rows} dropped.")
        if np.isnan(self.llnull):
            lines.append("The null model's likelihood has no proper maximum, so there is no LLR test or pseudo-R².")
        if self._problem.bases[0].size and not self.model.k_constant:
            lines.append("The model has no intercept, so it does not contain the null model and there is no LLR test.")
        return lines

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Array:
        """The covariance of `params`, or of linear functions of them; NaN for those at a limit."""
        if r_matrix is None or cov_p is not None or column is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        left, right = (self._contrast_root(np.atleast_2d(x)) for x in (r_matrix, r_matrix if other is None else other))
        product = left @ right.T * (1.0 if scale is None else scale)
        return product if np.ndim(r_matrix) > 1 else product.squeeze()

    @property
    def tvalues(self) -> Array:
        """`params` over `bse`; NaN for a coefficient that a constraint holds."""
        return self.params / np.where(self.bse > 0, self.bse, np.nan)

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with an intercept alone for the mean, and the shapes refitted.

        A model without covariates, such as ``"y ~ 0"``, is its own null model.
        """
        if self.df_model == 0 and self._problem.constraints is None:
            return self.llf
        try:
            return likelihood_ratio.supremum(likelihood_ratio.refit(likelihood_ratio.null_problem(self._problem)))
        except SpikeError:
            return np.nan

    @property
    def llr(self) -> float:
        """Twice the rise in log-likelihood from `llnull`."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN if the fit has constraints or no slopes, or does not contain the null model."""
        nested = self.model.k_constant and self.df_model > 0 and self._problem.constraints is None
        return float(special.chdtrc(self.df_model, np.maximum(self.llr, 0.0))) if nested else np.nan

    @property
    def prsquared(self) -> float:
        """Cox and Snell's pseudo-R²."""
        return self.pseudo_rsquared()

    def pseudo_rsquared(self, kind: str = "cox-snell") -> float:
        """A pseudo-R², from the log-likelihoods ℓ of the fit and ℓ0 of the null model.

        Parameters
        ----------
        kind : {"cox-snell", "mcfadden", "relative", "correlation"}
            "cox-snell" is 1 - exp(2(ℓ0 - ℓ)/n). "mcfadden" is 1 - ℓ/ℓ0 and "relative" is (ℓ - ℓ0)/ℓ0; for
            a density these two change with the response's unit and can leave [0, 1]. "correlation" is
            the squared correlation of the linear predictor with the link of the response.
        """
        kind = {"cs": "cox-snell", "lr": "cox-snell", "mcf": "mcfadden"}.get(kind, kind)
        if kind == "cox-snell":
            return float(-np.expm1(-self.llr / self.nobs))
        if kind in ("mcfadden", "relative"):
            return (self.llf - self.llnull) / self.llnull * (1 if kind == "relative" else -1)
        if kind != "correlation":
            raise ValueError(f"kind must be 'cox-snell', 'mcfadden', 'relative' or 'correlation', not {kind!r}.")
        problem, block = self._estimate.problem, self.model._rows(None).block
        block = block.take(~problem.family.is_mass(block.y))
        eta = problem.predictors(block, self._estimate.coefficients)[0]
        linked = problem.family.working_response(block.y) if problem.link is None else problem.link.of_mean(block.y)
        if np.ptp(eta) == 0:
            return 0.0
        cov = np.cov(eta, linked, aweights=block.weights)
        return float(cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1]))

    def remove_data(self) -> None:
        """Drop every row of the data. The summary, Wald tests and predictions for new rows still work."""
        self.__dict__ = vars(saving.copied(self, keep_rows=False))

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> PanelSummary:
        """The fit at a glance. Print it, or call its `as_text`, `as_html` or `as_latex`."""
        return summarise(self, yname, xname, title, alpha)


class MixregResultsWrapper(_Saved, compat.Wrapper):
    """`MixregResults` with pandas labels."""


populate_wrapper(MixregResultsWrapper, MixregResults)
