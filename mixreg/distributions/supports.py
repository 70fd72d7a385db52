"""Where a law can live, and a map of each support onto the whole line."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import special

from ..special import jet
from ..special.types import Value


class Line(NamedTuple):
    """A map of a support onto the whole line."""

    forward: Callable[[Value], Value]
    back: Callable[[Value], Value]
    #: log dy/dx
    log_slope: Callable[[Value], Value]


_LOG = Line(np.log, np.exp, lambda x: x)
_LOGIT = Line(special.logit, special.expit, lambda x: x - 2 * jet.softplus(x))
_ARCSINH = Line(np.arcsinh, np.sinh, lambda x: np.logaddexp(x, -x) - np.log(2))


class Support(Enum):
    """An open interval, or the whole numbers from 0."""

    REAL = -np.inf, np.inf, False
    POSITIVE = 0.0, np.inf, False
    UNIT = 0.0, 1.0, False
    COUNT = 0.0, np.inf, True

    def __init__(self, low: float, high: float, is_discrete: bool) -> None:
        self.bounds = low, high
        self.is_discrete = is_discrete

    @property
    def line(self) -> Line:
        """Counts share the line of positive values, which leaves out 0."""
        if self is Support.REAL:
            return _ARCSINH
        return _LOGIT if self is Support.UNIT else _LOG
