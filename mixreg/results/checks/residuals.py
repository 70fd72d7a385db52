"""What a fit says about each of its rows."""

from typing import Self

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import warn
from ...fitting.balance.totals import fitted_means
from ...inference.diagnostics import quantile_residuals
from ...inference.influence import grouped_influence, row_influence
from ...inference.quantities import Quantity
from ...inference.reference import wald_ratio
from ...special.types import Array, Seed
from ...storage.formats import State
from ...storage.pickling import Saved, Scope
from ..fitted import Fit, FromFit
from ..saving import fit_from, fit_state

# An arbitrary seed, so that the residuals' noise is not the stream that a user's simulation began with.
RESIDUAL_SEED = 0x6D69_7872_6567


def latent_scales(fit: Fit) -> Array:
    """E[τ given y] for the fit's rows; NaN for the censored."""
    block, estimate = fit.block(), fit.estimate
    with np.errstate(all="ignore"):
        scales = estimate.problem.law(block, estimate.coefficients).latent_scale(block.y) + np.zeros(block.y.size)
    return scales if block.censoring is None else np.where(block.censoring != 0, np.nan, scales)


def _quantile_residuals(fit: Fit, rng: Seed) -> Array:
    rng = np.random.default_rng(rng)
    return quantile_residuals(fit.estimate, fit.at_drawn_effects(rng), rng)


class Influence(Saved, kind="influence"):
    """How far each row moves a fit. A row of frequency k is described as one of its k copies.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        Leverage: the diagonal of the hat matrix of EM's weighted least squares for the mean. With random effects it
        includes the row's pull on its own group's.
    d_params, dfbetas : ndarray
        The coefficients less those of a fit without the row, to one Newton step; and that over `bse`.
    cooks_distance : tuple of ndarray
        The squared length of `d_params` in Louis's information, per parameter; and its F p-value.
    """

    def __init__(self, fit: Fit) -> None:
        fit.require_errors("A row's influence, which is measured in standard errors,")
        rows, self._fit = fit.specification.rows(), fit
        if fit.estimate.problem.shifted:
            found = grouped_influence(fit.estimate, fit.effects, rows.block, fit.balance)
        else:
            found = row_influence(fit.estimate, rows.block, fit.balance)
        self.hat_matrix_diag, distance, df, self.d_params = found
        self.cooks_distance = distance, special.fdtrc(df, fit.df_resid, distance)
        self.dfbetas = wald_ratio(self.d_params, fit.bse)
        self._index = rows.index

    def _state(self, scope: Scope) -> State:
        return {"fit": fit_state(self._fit, scope)}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls(fit_from(state["fit"]))

    def summary_frame(self) -> pd.DataFrame:
        """`dfbetas`, Cook's distance, the quantile residual and the leverage of each row."""
        table = pd.DataFrame(self.dfbetas, self._index, [f"dfb_{name}" for name in self._fit.model.exog_names])
        residuals = _quantile_residuals(self._fit, RESIDUAL_SEED)
        return table.assign(cooks_d=self.cooks_distance[0], resid_quantile=residuals, hat_diag=self.hat_matrix_diag)


class Residuals(FromFit):
    """Fitted values, residuals, latent scales and influence."""

    def _fitted(self, which: str, q: float | None = None) -> Array:
        return Quantity(self._fit.estimate.problem, which, q).at(self._fit.block(), self._fit.estimate.coefficients)

    @property
    def fittedvalues(self) -> Array:
        """The fitted mean of each row, at its group's own random effects."""
        self._fit.check_mean()
        return self._fitted("mean")

    @property
    def resid(self) -> Array:
        """The response less its fitted mean; for successes, less the number expected of their trials."""
        if self._fit.dataset.is_partly_seen:
            warn(
                "These residuals take censored or truncated responses from the mean before any censoring or "
                "truncation, so they do not centre on 0. Use resid_quantile, which allows for both.",
                SpecificationWarning,
            )
        block = self._fit.block()
        return block.y - fitted_means(self._fit.estimate, block)

    @property
    def resid_pearson(self) -> Array:
        """`resid` over the fitted standard deviation; NaN where the variance is infinite."""
        variance = self._fitted("variance")
        return self.resid / np.sqrt(np.where(np.isinf(variance), np.nan, variance))

    def latent_scale(self) -> pd.Series | Array:
        """E[τ given y] for each row, where τ is the unseen factor that the mixing law gives it.

        A row far above 1 was discounted by the fit.

        τ has mean 1. At a limit where it has no mean, it is scaled to have its log's mode at 0. It is NaN for
        a censored row.
        """
        return self._fit.specification.rows().labelled(latent_scales(self._fit))

    @property
    def resid_quantile(self) -> Array:
        """`get_resid_quantile` with a fixed seed."""
        return _quantile_residuals(self._fit, RESIDUAL_SEED)

    def get_resid_quantile(self, rng: Seed = None) -> pd.Series | Array:
        """Dunn and Smyth's quantile residuals, which are standard normal if the model is right.

        They are randomised, from `rng`, wherever the response is not a point of a continuous law. Any random effects
        are drawn too, from their law given the responses.
        """
        return self._fit.specification.rows().labelled(_quantile_residuals(self._fit, rng))

    def get_influence(self) -> Influence:
        """Leverage, Cook's distance and the change in each coefficient, for every row."""
        return Influence(self._fit)
