"""What the parts of the results class know about each other."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..exceptions import probability
from ..fitting.estimate import Estimate
from ..fitting.problem import Problem
from ..inference.covariance import Sandwich
from ..special.types import Array

if TYPE_CHECKING:
    from ..models.base import MixregModel


class Fitted:
    """The state of a fit."""

    model: MixregModel
    params: Array
    bse: Array
    cov_type: str
    use_t: bool
    df_resid: float
    #: The problem that was posed. That of `_estimate` is the same, or one of its limits.
    _problem: Problem
    _estimate: Estimate
    #: The covariance of theta, robust or not, is this times its transpose.
    _root: Array
    _sandwich: Sandwich | None

    def _contrast_root(self, contrasts: Array) -> Array:
        root = np.where(self._problem.is_held(contrasts)[:, None], 0.0, contrasts @ self._problem.to_raw @ self._root)
        return np.where(self._estimate.estimable(contrasts)[:, None], root, np.nan)

    @property
    def _df_inference(self) -> float:
        return getattr(self, "df_resid_inference", self.df_resid)

    @property
    def _reference(self) -> Any:
        """The law of a Wald ratio."""
        return stats.t(self._df_inference) if self.use_t else stats.norm()

    def _place(self, name: str) -> int:
        """The position of a coefficient, which for a constant shape may go by the shape's name."""
        names = self.model.exog_names
        for candidate in (name, f"{name}_Intercept"):
            if candidate in names:
                return int(names.index(candidate))
        raise ValueError(f"There is no parameter {name!r}. The parameters are {names}.")

    def _assume_model(self, what: str) -> None:
        if self.cov_type != "nonrobust":
            warnings.warn(
                f"{what} assumes that the model is right and its rows independent, so it ignores "
                f"cov_type={self.cov_type!r}. Wald and score tests and Wald intervals use the robust covariance.",
                SpecificationWarning,
                stacklevel=3,
            )


def critical_value(reference: Any, alpha: float) -> float:
    """The multiple of a standard error that an interval of level 1 - `alpha` spans on each side."""
    return float(reference.isf(probability(alpha, "alpha") / 2))
