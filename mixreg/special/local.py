"""Log-densities as functions of u = log t, in the one form that mixing laws and kernels share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import jet
from .gig_integral import integral_moments, log_integral
from .jet import Jet, value_of
from .types import Value

#: The gradients of the coefficients of d, -E(d) and -E(-d).
_Loadings = tuple[dict[int, Value], dict[int, Value], dict[int, Value]]


class Wall(NamedTuple):
    """The term -rate·E(x + side·d), which is -rate·[E(x) + (e^x - 1)·side·d + e^x·E(side·d)], for a side of ±1."""

    rate: Value
    x: Value
    side: int

    def height(self) -> Value:
        """Its plain value at d = 0. The bound keeps a row with a zero rate from multiplying it by an overflow."""
        return -value_of(self.rate) * jet.exp_excess(np.minimum(value_of(self.x), 709.0))

    def averaged(self, mean: list[Value], loadings: _Loadings) -> Value:
        """Its value at d = 0, with the derivatives of its mean over d. It adds its share to `loadings`."""
        rate, x, place = self.rate, value_of(self.x), 1 if self.side > 0 else 2
        rise, factor = np.expm1(x), np.exp(x)
        excess, drift = jet.excess_from(x, rise), mean[0] if self.side > 0 else -mean[0]
        if isinstance(rate, Jet):
            jet.add_scaled(loadings[0], jet.scaled(rate.grad, -self.side), rise)
            jet.add_scaled(loadings[place], rate.grad, factor)
        level = excess + rise * drift + factor * mean[place] if isinstance(rate, Jet) else excess
        if isinstance(self.x, Jet):
            pull = value_of(rate) * factor
            jet.add_scaled(loadings[0], jet.scaled(self.x.grad, -self.side), pull)
            jet.add_scaled(loadings[place], self.x.grad, pull)
            tilt = factor * (drift + mean[place])
            level = self.x.chain(level, rise + tilt, factor + tilt)
        term = level * -rate
        return Jet(-value_of(rate) * excess, term.grad, term.hess) if isinstance(term, Jet) else term


class Local(NamedTuple):
    """A function h of u = log t, expanded exactly about an anchor.

    h(anchor + d) = value + slope·d - up·E(d) - down·E(-d) + its `walls`, with E(d) = e^d - 1 - d. Log-densities of
    mixing laws and of kernels all have this form, so a posterior is a sum of two of them. A wall could be written
    out in the first four, but its derivatives cost half as much if it is kept whole.
    """

    value: Value
    slope: Value = 0.0
    up: Value = 0.0
    down: Value = 0.0
    walls: tuple[Wall, ...] = ()

    def __add__(self, other: Local) -> Local:  # type: ignore[override]
        return Local(*(one + another for one, another in zip(self, other, strict=True)))

    def mirrored(self) -> Local:
        """The same function of -d."""
        walls = tuple(Wall(rate, x, -side) for rate, x, side in self.walls)
        return Local(self.value, -self.slope, self.down, self.up, walls)

    def log_integral(self, up: Value, down: Value, missing_information: bool = True) -> Value:
        """log ∫ exp h(u) du, where h peaks at the anchor and has these plain rates in all.

        For jets, Fisher's identity gives the score from the mean of the sufficient statistics, and Louis's
        gives the missing information from their covariance.
        """
        parts = (*self[:4], *(x for wall in self.walls for x in wall[:2]))
        if Jet not in map(type, parts):
            return self.value + sum(wall.height() for wall in self.walls) + log_integral(up, down)
        log_value, mean, cov = integral_moments(up, down)
        total = Jet(log_value, {}, {})
        loadings: _Loadings = ({}, {}, {})
        for k, coefficient in enumerate(self[1:4]):
            if isinstance(coefficient, Jet):
                loadings[k].update(coefficient.grad)
                weight = -mean[k] if k else mean[k]
                total = total + Jet(0.0, jet.scaled(coefficient.grad, weight), jet.scaled(coefficient.hess, weight))
        total = total + self.value
        for wall in self.walls:
            total = total + wall.averaged(mean, loadings)
        if not missing_information:
            return total
        rise, fall = -cov[0][1], -cov[0][2]
        second = [[cov[0][0], rise, fall], [rise, *cov[1][1:]], [fall, *cov[2][1:]]]
        hess = dict(total.hess)
        jet.add_quadratic(hess, loadings, second)
        return Jet(total.value, total.grad, hess)
