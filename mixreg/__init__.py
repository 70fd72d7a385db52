"""Regression for heavy-tailed, skewed, bounded and overdispersed data, for statsmodels users."""

from . import bayes, distributions, special, stats
from .exceptions import LimitWarning
from .models.counts import MixedPoissonModel
from .models.gega import GeGaModel
from .models.nef import NEFModel
from .models.pig import PIGModel
from .models.saving import load
from .models.skew_t import SkewTModel
from .stats.comparison import compare

__version__ = "0.1.0"
__all__ = [
    "GeGaModel",
    "LimitWarning",
    "MixedPoissonModel",
    "NEFModel",
    "PIGModel",
    "SkewTModel",
    "bayes",
    "compare",
    "distributions",
    "load",
    "special",
    "stats",
]
