"""What only some families have. Each trait opens a fast path, or warns the fit of a difficulty.

The functions in a trait take the family's predictors, or their levels, in the order of its parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..special.types import Array, Value

#: The family's own type, which this module comes before.
F = TypeVar("F")

#: The weights of the log barrier at a hard edge, in the order in which a fit uses them.
BARRIERS = 10.0 ** -np.arange(1, 8)
#: The least of them that a blurred edge follows.
SHARPEST_BLUR = 1e-4
#: The cause of a spike in a law whose density is finite at any fixed shapes.
FEW_ROWS = "The mean can pass exactly through so large a share of the rows that a heavy tail can take the rest."


class Residual(ABC):
    """y and the mean's predictor η enter the likelihood through one residual r, with dr/dη = -1.

    So log f(y) = g(r) + log dr/dy, and with constant shapes g can be tabulated once for all rows.
    """

    @abstractmethod
    def split(self, y: Array, eta: Value) -> tuple[Array, Value]:
        """r, and log dr/dy."""

    @abstractmethod
    def response(self, r: Array) -> Array:
        """The y that has residual `r` at η = 0."""


class AdditiveResidual(Residual):
    """r = y - η."""

    def split(self, y: Array, eta: Value) -> tuple[Array, Value]:
        return y - eta, 0.0

    def response(self, r: Array) -> Array:
        return r


class LogResidual(Residual):
    """r = log y - η."""

    def split(self, y: Array, eta: Value) -> tuple[Array, Value]:
        log_y = np.log(y)
        return log_y - eta, -log_y

    def response(self, r: Array) -> Array:
        return np.exp(r)


def _unit_scale(predictors: Sequence[Value]) -> Value:
    return 0.0


def _whole(predictor: int, levels: Sequence[Value]) -> Value:
    return 1.0


@dataclass(frozen=True)
class Rescaling:
    """How the predictors make up for a factor c taken out of the latent scale, so that the law stays the same.

    At a limit that `rescales`, c grows without end, and so do these predictors.
    """

    #: The predictors to which log c is added.
    shifted: tuple[int, ...] = ()
    #: The predictors that are multiplied by c.
    multiplied: tuple[int, ...] = ()
    #: The mode of log τ.
    log_scale: Callable[[Sequence[Value]], Value] = _unit_scale
    #: The multiple of log c that is added to one of `shifted`, given its number and the levels.
    multiple: Callable[[int, Sequence[Value]], Value] = _whole
    #: The predictors that those multiples depend on, which must therefore be the same on every row.
    steady: tuple[int, ...] = ()


NO_RESCALING = Rescaling()


@dataclass(frozen=True)
class Spikes:
    """The likelihood can grow without bound."""

    #: What to tell the user when there is no maximum but a spike: why, if ties are not to blame, and what to do.
    cause: str
    advice: str
    #: Whether, at these shapes, moving the location onto a data point makes the likelihood infinite.
    is_unbounded: Callable[[Sequence[Value]], bool]
    #: The one shape that leads to the spike, if there is one, and values of its predictor on the way there.
    shape: int | None = None
    rungs: tuple[float, ...] = ()


@dataclass(frozen=True)
class Cusp:
    """The density can have a cusp or be infinite at a point."""

    #: Whether, at these shapes, it lacks a second derivative there.
    is_nonsmooth: Callable[[Sequence[Value]], bool]
    #: Whether derivatives are taken with the tip rounded off, so that a run sees too low a likelihood.
    is_rounded: bool


@dataclass(frozen=True)
class HardEdge(Generic[F]):
    """Every response must lie to one side of its location. A log barrier keeps the fit on that side."""

    #: +1 if the responses lie above, and -1 if below.
    side: int
    #: The family with a barrier of this weight.
    with_barrier: Callable[[float], F]
    #: The family with a steep slope in place of its edge and barrier, as an integral over the location needs.
    blurred: Callable[[], F]


@dataclass(frozen=True)
class SoftEdge:
    """One tail of the density steepens into a hard edge at either limit of a shape."""

    shape: str
    #: How many rows are expected beyond the edge, given the limit's side, the levels and the number of rows.
    rows_beyond: Callable[[int, Sequence[float], float], float]
    #: The distance from the edge, at these levels, at which a row no longer feels it.
    width: Callable[[Sequence[float]], float]


@dataclass(frozen=True)
class Traits(Generic[F]):
    """The traits of a family at the limits that it has reached. By default it has none."""

    residual: Residual | None = None
    #: Whether a row's likelihood depends on its count and its predictors alone, so that each count can have a table.
    has_count_table: bool = False
    #: Whether it is the Poisson, or the negative binomial with log λ as its one shape.
    is_tilted: bool = False
    rescaling: Rescaling = NO_RESCALING
    spikes: Spikes | None = None
    cusp: Cusp | None = None
    hard_edge: HardEdge[F] | None = None
    soft_edge: SoftEdge | None = None
    #: Two shapes that can be swapped without changing the law; the first is reported as the smaller.
    exchangeable: tuple[int, int] | None = None
    #: A shape that only adds to the mean's predictor, so that an intercept leaves it unidentified.
    absorbed: int | None = None
