"""The maxima at one alpha after another, each of which starts from a neighbour.

With shapes, the objective is not concave. As slopes enter, the spread falls, every score grows, and the same alpha
holds less: so a model with large slopes can be a maximum at an alpha for which the model with none is one too. And with
more columns than rows the spread can fall to 0, where the likelihood has no bound.

The path therefore begins as a *trace*. Each of its steps halves alpha with the shapes held, then fits the shapes with
the slopes held, and notes the alpha at which those slopes are now at rest. That may have risen. A maximum lies wherever
the trace falls through the alpha that is wanted, and the best of those is taken.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...exceptions import SpikeError
from .working_set import Point, WorkingSets

_STEP = 0.5
_BEYOND = 4.0  # the trace goes on until it is so far below the alpha that is wanted, since it may rise again
_RUNAWAY = 100.0  # times its lowest alpha, from which it will not fall again
_MOST_STEPS = 80
_LEAST_LASSO = 1e-3  # a ridge has no alpha that holds every slope at 0, so it takes that of this much lasso


class _Stop(NamedTuple):
    alpha: float
    point: Point


class Path:
    def __init__(self, sets: WorkingSets) -> None:
        self.sets, self.null = sets, sets.null()
        lasso, ridge = sets.shrinkage
        costs = np.maximum(lasso, _LEAST_LASSO * (lasso + ridge))
        #: The alpha at which each slope would leave 0, if it were the first.
        self.entries = np.abs(sets.score(self.null))[costs > 0] / costs[costs > 0]
        first = float(self.entries.max(initial=0.0))
        self._trace = [_Stop(np.inf, self.null), _Stop(first, self.null)]
        self._is_traced = sets.whole.size == sets.width or not first > 0  # without shapes, there is one maximum
        self._steps = 0

    def _extend(self, alpha: float) -> None:
        """Take the trace well below `alpha`, or to its end."""
        while not self._is_traced and self._trace[-1].alpha > alpha / _BEYOND:
            last, self._steps = self._trace[-1], self._steps + 1
            try:
                point = self.sets.with_best_shapes(self.sets.maximum(_STEP * last.alpha, last.point, holds_shapes=True))
            except SpikeError:
                self._is_traced = True
                return
            if (found := self._alpha_at_rest(point)) > 0:
                self._trace.append(_Stop(found, point))
            self._is_traced = not 0 < found < _RUNAWAY * self.lowest or self._steps == _MOST_STEPS

    def _alpha_at_rest(self, point: Point) -> float:
        """That at which the net pulls on the slopes as hard as the likelihood does, along their own direction."""
        (lasso, ridge), slopes = self.sets.shrinkage, point.coefficients[: self.sets.width]
        slopes = np.where(self.sets.shrinkage.is_shrunk, slopes, 0.0)
        pull = lasso @ np.abs(slopes) + ridge @ slopes**2
        return float(self.sets.score(point) @ slopes / pull) if pull > 0 else 0.0

    @property
    def lowest(self) -> float:
        """The least alpha that the trace has reached."""
        return min(stop.alpha for stop in self._trace)

    def highest(self) -> float:
        """About the greatest alpha at which a maximum has any slope."""
        self._extend(self._trace[1].alpha)
        alphas = [stop.alpha for stop in self._trace[1:]]
        return max([alphas[0], *(high for high, low in pairwise(alphas) if high > low)])

    def at(self, alpha: float) -> Point:
        """The best maximum. It raises `SpikeError` if there is none."""
        if not self.entries.size:
            return self.null
        self._extend(alpha)
        alphas = [stop.alpha for stop in self._trace]
        crossings = [k for k in range(len(alphas) - 1) if alphas[k] >= alpha > alphas[k + 1]]
        if not crossings and alphas[-1] == self.lowest:  # it was still falling
            crossings = [len(alphas) - 1]
        found = []
        for k in reversed(crossings):
            with suppress(SpikeError):
                found.append(self.sets.maximum(alpha, self._trace[k].point))
                if k + 1 < len(alphas) or self._is_traced:
                    self._trace.insert(k + 1, _Stop(alpha, found[-1]))
        if not found:
            raise SpikeError(
                f"At alpha={alpha:.4g} the slopes go on to fit the response exactly, so its spread vanishes and the "
                f"likelihood has no maximum. Use an alpha above about {1.1 * max(self.lowest, alpha):.2g}, or "
                "alpha='cv'; or balance='glm', whose penalty does not depend on the spread."
            )
        return max(found, key=lambda point: point.run.llf)
