"""Regression with the proportional inverse Gaussian (PIG) law."""

from typing import Unpack

from ..families.pig import PIGFamily
from ..inputs.datasets.options import Options
from ..inputs.frames.types import Matrix, Vector
from .base import MixregModel


class PIGModel(MixregModel, kind="PIGModel"):
    """Regression for a proportion, with the proportional inverse Gaussian (PIG) law.

    The response is one part's share of a total of two independent inverse Gaussian parts:

        y = Y1 / (Y1 + Y2),    logit μ = x'β,

    where Y1 has mean and variance μ·phi, and Y2 has mean and variance (1 - μ)·phi. So μ is the mean of y. The shape,
    which is the parameter besides β, is the precision `phi`: the larger it is, the closer y lies to μ.

    R's bbreg calls this Bessel regression. It is not the Poisson-inverse Gaussian law that gamlss calls PIG, for
    which see `MixedPoissonModel`.

    Parameters
    ----------
    endog : array_like
        The response, strictly between 0 and 1.
    exog : array_like or sparse matrix, optional
        The mean's design. No intercept is added; None means an intercept alone.
    **options
        The keywords below; and `offset`, `freq_weights`, `sampling_weights`, `censoring`, `truncation`,
        `missing`, `subset` and `aliased`, which `GeGaModel` describes.

    Other Parameters
    ----------------
    submodels : dict, optional
        A regression for the precision, such as ``{"phi": "~ z"}``. The keys "zero" and "one" allow y = 0 and y = 1,
        with a multinomial logit model for their probabilities; μ is then the mean of the values in between.
    link : statsmodels link, optional
        The link of the mean; logit by default.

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
