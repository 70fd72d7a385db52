"""Regression for heavy-tailed, skewed, bounded and overdispersed data, for statsmodels users."""

import importlib as _importlib
import types as _types

from . import bayes, distributions, special, stats
from .exceptions import LimitWarning, MeanWarning, MissingValuesError, SpikeError
from .models.binomial import BinomialModel
from .models.counts import MixedPoissonModel
from .models.gega import GeGaModel
from .models.nef import NEFModel
from .models.pig import PIGModel
from .models.skew_t import SkewTModel
from .models.tweedie import TweedieModel
from .results.results import MixregResults, MixregResultsWrapper
from .stats.comparison import compare
from .stats.compound import Compound
from .storage.files import load
from .storage.legacy import paths as _old_paths

_old_paths.open_old_paths()

__version__ = "0.3.0"
__all__ = [
    "BinomialModel",
    "Compound",
    "GeGaModel",
    "LimitWarning",
    "MeanWarning",
    "MissingValuesError",
    "MixedPoissonModel",
    "MixregResults",
    "MixregResultsWrapper",
    "NEFModel",
    "PIGModel",
    "SkewTModel",
    "SpikeError",
    "TweedieModel",
    "bayes",
    "compare",
    "distributions",
    "load",
    "special",
    "stats",
]


def __getattr__(name: str) -> _types.ModuleType:
    """`mixreg.sklearn` is imported when it is first used, since scikit-learn is an extra."""
    if name == "sklearn":
        return _importlib.import_module(".sklearn", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
