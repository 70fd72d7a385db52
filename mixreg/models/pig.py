"""PIG regression."""

from typing import Unpack

from ..families.pig import PIGFamily
from ..inputs.options import Options
from ..inputs.types import Matrix, Vector
from .base import MixregModel


class PIGModel(MixregModel, kind="PIGModel"):
    """Regression for the mean of a proportion, with the proportional inverse Gaussian (PIG) law.

    y is Y1/(Y1 + Y2) for two inverse Gaussians, with mean μ and precision `phi`. R's bbreg calls it
    Bessel regression. It is not the Poisson-inverse Gaussian that gamlss calls PIG.

    Parameters
    ----------
    endog : array_like
        The response, strictly between 0 and 1.
    exog : array_like or sparse matrix, optional
        The mean's design. No intercept is added; None means an intercept alone.
    submodels : dict, optional
        A regression for the precision, such as ``{"phi": "~ z"}``. The keys "zero" and "one" add point
        masses, with a multinomial logit model.
    link : statsmodels link, optional
        The link of the mean; logit by default.
    offset, freq_weights, sampling_weights, censoring, truncation, missing, subset, aliased
        As in `GeGaModel`.

    Examples
    --------
    >>> import statsmodels.api as sm, mixreg
    >>> states = sm.datasets.statecrime.load_pandas().data
    >>> formula = "I(poverty / 100) ~ hs_grad + single + urban"
    >>> round(mixreg.PIGModel.from_formula(formula, states).fit().llf, 2)
    135.52
    """

    def __init__(self, endog: Vector, exog: Matrix | None = None, **options: Unpack[Options]) -> None:
        super().__init__(PIGFamily(), endog, exog, options)
