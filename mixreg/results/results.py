"""The one results class."""

from __future__ import annotations

from abc import ABC
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import populate_wrapper

from .. import compat
from ..inference.reference import wald_ratio
from ..inference.satterthwaite import MANY
from ..special.types import Array
from ..storage import files
from ..storage.formats import State
from ..storage.pickling import Saved, Scope, copied, from_state, state_of
from ..storage.specifications import keeps_rows
from ..tables import PanelSummary, count, number
from .checks.calibration import Calibration
from .checks.latent import Latent
from .checks.residuals import Residuals
from .effects.reports import Reports
from .fitted import Fit
from .hypotheses.likelihood_tests import LikelihoodTests
from .hypotheses.wald import WaldTests
from .plots.penalty_path import PenaltyPath
from .plots.plots import Plots
from .plots.smooths import SmoothPlots
from .predictions.predictions import Predictions
from .pricing.pricing import Pricing
from .saving import fit_from, fit_state
from .tables import notes
from .tables.endings import limit_sentence
from .tables.intervals import Intervals
from .tables.structure import Structure
from .tables.summary import Labels, summarise


class _SavedToFile(Saved):
    """`save` and `load`, for a result and for its wrapper."""

    def save(self, fname: files.File, remove_data: bool = False) -> None:
        """Pickle the fit to a path or an open file. A failed save leaves an existing file whole.

        With `remove_data`, the file holds no row of the data. The fit itself is not changed.
        """
        files.save(copied(self, keep_rows=False) if remove_data else self, fname)

    load = staticmethod(files.load)


class MixregResults(
    _SavedToFile,
    LikelihoodTests,
    WaldTests,
    Intervals,
    Predictions,
    Reports,
    Calibration,
    Latent,
    Structure,
    Plots,
    SmoothPlots,
    PenaltyPath,
    Pricing,
    Residuals,
    LikelihoodModelResults,
    ABC,
    kind="results",
):
    """The fit of any mixreg model.

    A *shape* is a parameter of the law besides its mean or location. A *limit* is a boundary of the family, where a
    shape is 0 or infinite and the law becomes a simpler one. The maximum can lie there.

    Attributes
    ----------
    params, bse : Series or ndarray
        Every coefficient on its link scale, and their standard errors: the mean's first, and the parameters of any
        random effects last. At a limit, a coefficient that runs off is infinite, and its standard error is NaN.
    limit : str or None
        A sentence naming the limit of the family at which the maximum lies.
    converged : bool
        Whether the maximum was reached. `mle_retvals` has the "iterations" and "llf_history" of the run that got
        there, and the "total_iterations" of all the runs, which the summary shows.
    llf, aic, bic : float
        The log-likelihood with all its constants, and the criteria, which count every parameter. They are NaN for
        a balanced fit, whose `llf` is not a maximum, under REML, and with sampling weights. Random effects are
        integrated out of `llf`. A smooth's penalty is left out of it, and the smooth counts by its effective degrees
        of freedom.
    balance : str or None
        How the mean was made to add up to the observed total: "total" or "glm", as given to `fit`.
    nobs, df_model, df_resid : float
        Rows, counting frequencies; the mean's coefficients besides the intercept; rows less parameters.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        estimate, errors = fit.estimate, fit.errors
        super().__init__(fit.model, fit.params, fit.covariance, use_t=errors.use_t)
        self.cov_type, self.cov_kwds = errors.cov_type, {"description": errors.description}
        if errors.df is not None:
            self.df_resid_inference = errors.df
        self.method, self.converged = fit.method, estimate.converged
        self.mle_retvals = {
            "converged": estimate.converged,
            "iterations": len(estimate.history) - 1,
            "total_iterations": fit.iterations,
            "llf_history": np.array(estimate.history),
        }
        self.mle_settings = {"optimizer": fit.method}
        self.limit = limit_sentence(estimate, fit.specification)
        self.nobs, self.df_model, self.df_resid = fit.nobs, fit.df_model, fit.df_resid
        self.balance = None if fit.balance is None else fit.balance.kind
        self.aic = self.bic = np.nan
        if fit.is_likelihood:
            self.aic = 2 * fit.parameter_count - 2 * self.llf
            self.bic = np.log(fit.nobs) * fit.parameter_count - 2 * self.llf

    def _state(self, scope: Scope) -> State:
        remembered = {}
        if not keeps_rows(self._fit.specification, scope):  # what the summary needs, and only the rows can give
            remembered = {"llnull": self.llnull, "notes": self._notes}
        return fit_state(self._fit, scope) | {"remembered": remembered}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        results = cls(fit_from(state))
        if remembered := state["remembered"]:
            results._fit.llnull, results._notes = remembered["llnull"], remembered["notes"]
        return results

    @property
    def use_t(self) -> bool:
        """Whether Wald tests and intervals refer to Student's t and to F, and not to the normal and chi-square."""
        return self._fit.errors.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fit.errors = self._fit.errors._replace(use_t=bool(value))

    @property
    def llf(self) -> float:
        return self._fit.llf

    @cached_property
    def _notes(self) -> list[str]:
        return notes.summary_notes(self._fit)

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Array:
        """The covariance of `params`, or of linear functions of them; NaN for those at a limit."""
        if r_matrix is None or cov_p is not None or column is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        left = self._fit.contrast_root(np.atleast_2d(r_matrix))
        right = left if other is None else self._fit.contrast_root(np.atleast_2d(other))
        product = left @ right.T * (1.0 if scale is None else scale)
        return product if np.ndim(r_matrix) > 1 else product.squeeze()

    @property
    def tvalues(self) -> Array:
        """`params` over `bse`; NaN for a coefficient that a constraint holds."""
        return wald_ratio(self.params, self.bse)

    @property
    def pvalues(self) -> Array:
        """Those of `tvalues`. A random effect's are NaN: its null lies on a boundary, and needs `lr_test_terms`."""
        fit = self._fit
        return np.where(fit.problem.is_effect, np.nan, fit.reference_of(fit.problem.identity).pvalue(self.tvalues))

    @property
    def df_coefficients(self) -> pd.Series:
        """The degrees of freedom of each coefficient's t law: Satterthwaite's under REML, and infinite for a z test."""
        fit = self._fit
        df = fit.reference_of(fit.problem.identity).df
        df = np.full(fit.problem.size, np.inf if df is None else df)
        return pd.Series(np.where(df < MANY, df, np.inf), fit.model.exog_names)[~fit.problem.is_effect]

    @property
    def llnull(self) -> float:
        """The log-likelihood with an intercept alone for the mean, and the shapes refitted.

        A model without covariates, such as ``"y ~ 0"``, is its own null model.
        """
        return self._fit.llnull

    @property
    def llr(self) -> float:
        """Twice the rise in log-likelihood from `llnull` to the maximum.

        It is NaN after ``balance="glm"`` or `fit_regularized`, and with sampling weights.
        """
        fit = self._fit
        if fit.is_sampled or self.balance == "glm" or fit.regularization is not None:
            return np.nan
        return 2 * (fit.at_maximum("llr").llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN if the fit has constraints or no slopes, or does not contain the null model."""
        fit = self._fit
        nested = fit.specification.has_intercept and fit.df_model > 0 and fit.problem.constraints is None
        mean = fit.problem.slices[0]
        df = fit.df_model + np.sum((fit.freedoms.reference - fit.freedoms.effective)[mean])
        return float(special.chdtrc(df, np.maximum(self.llr, 0.0))) if nested else np.nan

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
            the squared correlation of the linear predictor with the link of the response, on the rows that have
            one; it is the only kind that a balanced fit has.
        """
        if kind in ("cox-snell", "cs", "lr", "mcfadden", "mcf", "relative") and self.balance is not None:
            return np.nan
        if kind in ("cox-snell", "cs", "lr"):
            return float(-np.expm1(2 * (self.llnull - self.llf) / self.nobs))
        if kind in ("mcfadden", "mcf"):
            return 1 - self.llf / self.llnull
        if kind == "relative":
            return (self.llf - self.llnull) / self.llnull
        if kind == "correlation":
            return _squared_correlation(self._fit)
        raise ValueError(f"kind must be 'cox-snell', 'mcfadden', 'relative' or 'correlation', not {kind!r}.")

    def remove_data(self) -> None:
        """Drop every row of the data. The summary, Wald tests and predictions for new rows still work."""
        self.__dict__ = vars(copied(self, keep_rows=False))

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> PanelSummary:
        """The fit at a glance. Print it, or call its `as_text`, `as_html`, `as_latex` or `as_csv`.

        Parameters
        ----------
        yname, xname, title : optional
            Your own name for the response, list of names for `params`, and title.
        alpha : float
            The intervals have level 1 - `alpha`.
        """
        return summarise(self._fit, self._statistics(), self._notes, Labels(yname, xname, title), alpha)

    def _statistics(self) -> dict[str, str]:
        """The right half of the summary's header."""
        fit, found = self._fit, {"No. Observations:": count(self.nobs)}
        if fit.is_likelihood:
            found |= {
                "Log-Likelihood:": f"{self.llf:.3f}",
                "AIC:": f"{self.aic:.2f}",
                "BIC:": f"{self.bic:.2f}",
                "LL-Null:": f"{self.llnull:.3f}",
                "LLR:": "-" if np.isnan(self.llr_pvalue) else f"{self.llr:.3f}",
                "LLR p-value:": number(self.llr_pvalue, 4),
                "Pseudo R-squ. (CS):": f"{round(self.prsquared, 4) + 0.0:.4f}",
            }
        elif fit.problem.is_restricted:
            found["Log-Lik. (REML):"] = f"{self.llf:.3f}"
        else:
            is_maximum = fit.balance is None and fit.regularization is None
            found["Log-Lik. (weighted):" if is_maximum else "Log-Lik. (not max.):"] = f"{self.llf:.3f}"
        if fit.balance is not None:
            found["Balance:"] = fit.balance.kind
        if fit.totals is not None and fit.totals.has_ratio:
            found["Fitted/Observed Total:"] = f"{fit.totals.ratio:.3f}"
        return found


def _squared_correlation(fit: Fit) -> float:
    problem, block = fit.estimate.problem, fit.block()
    family, is_discrete = problem.family, problem.family.response.is_discrete
    block = block.take(~family.is_mass(block.y) if is_discrete else ~np.isin(block.y, family.atoms))
    eta = problem.predictors(block, fit.estimate.coefficients)[0]
    mean = family.parameters[0]
    linked = family.working_response(block.y, *block.known(family)) if is_discrete else mean.predictor(block.y)
    if problem.link is not None:  # successes can be none or all, where a link is infinite
        observed = block.y if block.trials is None else mean.natural(linked)
        linked = problem.link.of_mean(observed)
        has_link = np.isclose(fit.specification.link.inverse(linked), observed, 1e-6, 0) | (observed == 0)
        block, eta, linked = block.take(has_link), eta[has_link], linked[has_link]
    if np.ptp(eta) == 0:
        return 0.0
    cov = np.cov(eta, linked, aweights=block.weights)
    return float(cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1]))


class MixregResultsWrapper(_SavedToFile, compat.Wrapper, kind="labelled results"):
    """`MixregResults` with pandas labels."""

    def __setattr__(self, name: str, value: object) -> None:
        """statsmodels' wrapper would keep the value to itself, and hide the setter of the results."""
        if name == "use_t":
            compat.unwrapped(self).use_t = value
        else:
            super().__setattr__(name, value)

    def _state(self, scope: Scope) -> State:
        return {"results": state_of(compat.unwrapped(self), scope)}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls(from_state(state["results"]))


populate_wrapper(MixregResultsWrapper, MixregResults)
MixregResults.register(MixregResultsWrapper)  # so that isinstance holds for what `fit` returns
