"""The modules that released pickles name, and that have since moved. Importing this makes them importable."""

import sys
from types import ModuleType

from .inputs import links, new_rows, smooths
from .results import bayesian, frozen, margins, predictions, residuals, results
from .storage import saving

_MOVED: dict[str, ModuleType] = {
    "bayesian": bayesian,
    "frozen": frozen,
    "links": links,
    "margins": margins,
    "new_rows": new_rows,
    "predictions": predictions,
    "residuals": residuals,
    "results": results,
    "saving": saving,
    "smooths": smooths,
}
sys.modules.update({f"mixreg.models.{name}": module for name, module in _MOVED.items()})
