"""Regression for heavy-tailed, skewed, bounded and overdispersed data, for statsmodels users."""

from .exceptions import LimitWarning
from .models.gega import GeGaModel
from .models.pig import PIGModel

__version__ = "0.1.0"
__all__ = ["GeGaModel", "LimitWarning", "PIGModel"]
