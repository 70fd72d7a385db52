"""Where a response can live, and a map of each support onto the whole line."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from ..special import jet
from ..special.types import Value

Support = Literal["positive", "unit", "real", "count"]

BOUNDS = {"positive": (0.0, np.inf), "unit": (0.0, 1.0), "real": (-np.inf, np.inf), "count": (0.0, np.inf)}


class _Line(NamedTuple):
    """A map of a support onto the whole line."""

    forward: Callable[[Value], Value]
    back: Callable[[Value], Value]
    #: log dy/dx
    log_slope: Callable[[Value], Value]


_LOG = _Line(np.log, np.exp, lambda x: x)

#: Counts share the line of positive values, which leaves out 0.
LINES = {
    "positive": _LOG,
    "count": _LOG,
    "unit": _Line(special.logit, special.expit, lambda x: x - 2 * jet.softplus(x)),
    "real": _Line(np.arcsinh, np.sinh, lambda x: np.logaddexp(x, -x) - np.log(2)),
}
