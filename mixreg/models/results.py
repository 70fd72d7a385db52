"""The one results class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import populate_wrapper

from ..exceptions import SpikeError, probability, whole_number
from ..fitting.estimate import Estimate
from ..fitting.problem import Problem
from ..inference import likelihood_ratio
from ..special.types import Array
from ..tables import PanelSummary
from . import compat, notes, prediction
from .frozen import frozen
from .hypotheses import Hypotheses
from .summary import summarise

if TYPE_CHECKING:
    from .base import MixregModel


class MixregResults(Hypotheses, LikelihoodModelResults):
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

    def __init__(self, model: MixregModel, problem: Problem, estimate: Estimate, method: str, use_t: bool) -> None:
        self._problem, self._estimate, self._root = problem, estimate, estimate.root
        self._estimable = estimate.estimable(np.eye(problem.size))
        root = np.where(self._estimable[:, None], problem.to_raw @ self._root, np.nan)
        super().__init__(model, estimate.limiting_coefficients(), root @ root.T, use_t=use_t, cov_type="nonrobust")
        self.method, self.converged = method, estimate.converged
        self.mle_retvals = {
            "converged": estimate.converged,
            "iterations": len(estimate.history) - 1,
            "llf_history": np.array(estimate.history),
        }
        self.mle_settings = {"optimizer": method}
        self.limit = notes.limit_sentence(estimate, model.exog_names)
        count = problem.free.shape[1]
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.nobs - count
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

    def _contrast_root(self, contrasts: Array) -> Array:
        root = contrasts @ self._problem.to_raw @ self._root
        return np.where(self._estimate.estimable(contrasts)[:, None], root, np.nan)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals for `params`, of level 1 - `alpha`."""
        return super().conf_int(probability(alpha, "alpha"))

    def _shapes(self, alpha: float) -> pd.DataFrame:
        problem, intervals, rows = self._problem, self.conf_int(alpha), {}
        for j, shape in enumerate(problem.family.parameters):
            if j > 0 and problem.is_constant(j):
                place = problem.slices[j].start
                with np.errstate(all="ignore"):
                    value, error = (
                        shape.natural(self.params[place]),
                        self.bse[place] * shape.slope(self.params[place]),
                    )
                    rows[shape.name] = [value, error, *shape.natural(intervals[place])]
        return pd.DataFrame.from_dict(rows, "index", float, ["estimate", "std_err", "lower", "upper"])

    @property
    def shapes(self) -> pd.DataFrame:
        """The constant shapes on their natural scale, with standard errors and 95% intervals."""
        return self._shapes(0.05)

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
        """The p-value of `llr`; NaN if the model has no slopes or does not contain the null model."""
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
        eta = problem.predictors(block, self._estimate.coefficients)[0]
        linked = problem.family.working_response(block.y) if problem.link is None else problem.link.of_mean(block.y)
        if np.ptp(eta) == 0:
            return 0.0
        cov = np.cov(eta, linked, aweights=block.weights)
        return float(cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1]))

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "mean",
        q: Any = None,
        offset: Any = None,
        exposure: Any = None,
        submodels: Mapping[str, Any] | None = None,
    ) -> Any:
        """Predict one value for each row, with NaN for an incomplete row.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows: a frame for a model made from a formula, otherwise a design. By default, the fit's rows.
        transform : bool
            False takes `exog` as a design even though the model has a formula.
        which : str
            "mean", "linear" (the mean's predictor, with the offset), "variance", "quantile", or a shape's name.
        q : float or list of float, optional
            The level of a quantile. A list gives one column for each level.
        offset, exposure : array_like, optional
            Needed for new rows if the fit had them, unless it named a column that `exog` has.
        submodels : dict, optional
            The new rows' designs, for submodels that were given as arrays.
        """
        if not isinstance(transform, bool | np.bool_):
            raise TypeError(f"transform must be True or False, not {transform!r}. Pass which= by name.")
        rows = self.model._rows(exog, transform, submodels, offset=offset, exposure=exposure)
        estimate = self._estimate
        return rows.labelled(prediction.predicted(estimate.problem, estimate.coefficients, rows.block, which, q), q)

    def get_distribution(self, exog: Any = None, transform: bool = True, **rows: Any) -> Any:
        """The fitted law of each row, as one frozen scipy.stats distribution. Rows are given as to `predict`."""
        new, problem = self.model._rows(exog, transform, **rows), self._estimate.problem
        with np.errstate(all="ignore"):
            predictors = problem.on_default_link(problem.predictors(new.block, self._estimate.coefficients))
        return frozen(problem.family, [new.spread(values) for values in predictors])

    def simulate(self, exog: Any = None, *, size: int | None = None, rng: Any = None, **rows: Any) -> Any:
        """Draw responses from the fitted law of each row. Rows are given as to `predict`.

        The result has one draw for each row, or `size` columns of them. `rng` is a seed or a Generator.
        """
        new, rng = self.model._rows(exog, **rows), np.random.default_rng(rng)
        count = 1 if size is None else whole_number(size, "size")
        with np.errstate(all="ignore"):
            law = self._estimate.problem.law(new.block, self._estimate.coefficients)
            draws = np.column_stack([law.draw(rng, new.block.y.size) for _ in range(count)])
        return new.labelled(draws[:, 0] if size is None else draws)

    @property
    def fittedvalues(self) -> Array:
        """The fitted mean of each row."""
        return np.asarray(self.predict())

    @property
    def resid(self) -> Array:
        """The response less its fitted mean."""
        return self.model.endog - self.fittedvalues

    @property
    def resid_pearson(self) -> Array:
        """`resid` over the fitted standard deviation; NaN where the variance is infinite."""
        variance = np.asarray(self.predict(which="variance"))
        return self.resid / np.sqrt(np.where(np.isinf(variance), np.nan, variance))

    def latent_scale(self) -> Any:
        """E[τ given y] for each row. A row far above 1 was discounted by the fit.

        τ has mean 1. At a limit where it has no mean, it is scaled to have its log's mode at 0.
        """
        rows, estimate = self.model._rows(None), self._estimate
        with np.errstate(all="ignore"):
            law = estimate.problem.law(rows.block, estimate.coefficients)
            return rows.labelled(law.latent_scale(rows.block.y))

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> PanelSummary:
        """The fit at a glance. Print it, or call its `as_text`, `as_html` or `as_latex`."""
        return summarise(self, yname, xname, title, alpha)


class MixregResultsWrapper(compat.Wrapper):
    """`MixregResults` with pandas labels."""


populate_wrapper(MixregResultsWrapper, MixregResults)
