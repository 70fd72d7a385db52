"""Regression for heavy-tailed, skewed, bounded and overdispersed data, for statsmodels users."""

from . import bayes, distributions, special
from .exceptions import LimitWarning
from .models.gega import GeGaModel
from .models.pig import PIGModel

__version__ = "0.1.0"
__all__ = ["GeGaModel", "LimitWarning", "PIGModel", "bayes", "distributions", "special"]
