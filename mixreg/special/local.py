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
    """The term -rate·E(x + side·d), for a side of ±1. It falls exponentially on that side, and so walls d in.

    Written out, it is -rate·[E(x) + (e^x - 1)·side·d + e^x·E(side·d)].
    """

    rate: Value
    x: Value
    side: int

    def height(self) -> Value:
        """Its plain value at d = 0. The bound keeps a row with a zero rate from multiplying it by an overflow."""
        return -value_of(self.rate) * jet.exp_excess(np.minimum(value_of(self.x), 709.0))

    def add_to(self, total: Jet, loadings: _Loadings, mean: list[Value]) -> None:
        """Add its value at d = 0 to `total`, with the derivatives of its mean over d; and its share to `loadings`.

        That mean is w·f(x), for w = -rate. The derivatives of w and x are multiplied together before they meet those
        of f, since with constant shapes they are numbers and not rows.
        """
        rate, x = self.rate, self.x
        place = 1 if self.side > 0 else 2  # of E(side·d) among the statistics
        weight, plain = -rate, value_of(x)
        rise, factor = np.expm1(plain), np.exp(plain)
        excess = jet.excess_from(plain, rise)
        drift = mean[0] if self.side > 0 else -mean[0]
        total.value = total.value + value_of(weight) * excess
        if isinstance(rate, Jet):
            level = excess + rise * drift + factor * mean[place]
            jet.add_scaled(total.grad, weight.grad, level)
            jet.add_scaled(total.hess, weight.hess, level)
            jet.add_scaled(loadings[0], (weight if self.side > 0 else rate).grad, rise)
            jet.add_scaled(loadings[place], rate.grad, factor)
        if isinstance(x, Jet):
            pull, push = jet.scaled(x.grad, value_of(weight)), jet.scaled(x.grad, value_of(rate))
            by_slope = jet.scaled(x.hess, value_of(weight))
            by_curvature: dict[tuple[int, int], Value] = {}
            jet.add_cross(by_slope, weight.grad if isinstance(weight, Jet) else {}, x.grad)
            jet.add_outer(by_curvature, pull, x.grad)
            tilt = factor * (drift + mean[place])
            slope = rise + tilt
            jet.add_scaled(total.grad, pull, slope)
            jet.add_scaled(total.hess, by_slope, slope)
            jet.add_scaled(total.hess, by_curvature, factor + tilt)
            jet.add_scaled(loadings[0], pull if self.side > 0 else push, factor)
            jet.add_scaled(loadings[place], push, factor)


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
        parts = [self.value, self.slope, self.up, self.down]
        for wall in self.walls:
            parts += wall.rate, wall.x
        if Jet not in map(type, parts):
            return self.value + sum(wall.height() for wall in self.walls) + log_integral(up, down)
        log_value, mean, cov = integral_moments(up, down)
        total = Jet(log_value + value_of(self.value), {}, {})
        if isinstance(self.value, Jet):
            total.grad, total.hess = self.value.grad.copy(), self.value.hess.copy()
        loadings: _Loadings = ({}, {}, {})
        for k, coefficient in enumerate((self.slope, self.up, self.down)):
            if isinstance(coefficient, Jet):
                weight = -mean[k] if k else mean[k]
                jet.add_scaled(total.grad, coefficient.grad, weight)
                jet.add_scaled(total.hess, coefficient.hess, weight)
                loadings[k].update(coefficient.grad)
        for wall in self.walls:
            wall.add_to(total, loadings, mean)
        if missing_information:
            rise, fall = -cov[0][1], -cov[0][2]
            second = [[cov[0][0], rise, fall], [rise, *cov[1][1:]], [fall, *cov[2][1:]]]
            jet.add_quadratic(total.hess, loadings, second)
        return total
