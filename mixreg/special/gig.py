"""The generalized inverse Gaussian law, held in a form that neither overflows nor cancels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import jet
from .gig_integral import HUGE, integral_moments, log_integral
from .jet import Jet, value_of
from .local import Local, Wall
from .stirling import log_gamma_excess
from .types import Array, Value


def _absent(x: Value) -> bool:
    """Whether a rate is 0 by construction, as in a gamma or inverse gamma law, and not just on some rows."""
    return isinstance(x, float) and x == 0


@dataclass(frozen=True)
class GIG:
    """GIG(p, a, b), with density proportional to t^(p-1) exp(-(a t + b/t)/2).

    `mode` is the mode of log t, `up` is a·e^mode/2 and `down` is b·e^-mode/2, so p = up - down.
    The gamma law has ``down = 0.0`` and the inverse gamma ``up = 0.0``. Fields may be jets.
    """

    mode: Value
    up: Value
    down: Value

    @classmethod
    def from_natural(cls, p: Value, a: Value, b: Value) -> GIG:
        """From plain (p, a, b). A zero `a` needs p < 0 and a zero `b` needs p > 0."""
        if _absent(a):
            return cls(np.log(b / (-2 * p)), 0.0, -p)
        if _absent(b):
            return cls(np.log(2 * p / a), p, 0.0)
        half = 0.5 * np.sqrt(a) * np.sqrt(b)
        larger = 0.5 * np.abs(p) + np.hypot(0.5 * p, half)
        smaller = half * (half / larger)
        if jet.is_scalar(p):
            if p >= 0:
                return cls(np.log(2 * larger) - np.log(a), larger, smaller)
            return cls(np.log(b) - np.log(2 * larger), smaller, larger)
        rising = p >= 0
        mode = np.where(rising, 1, -1) * (np.log(2 * larger) - np.log(np.where(rising, a, b)))
        return cls(mode, np.where(rising, larger, smaller), np.where(rising, smaller, larger))

    @classmethod
    def balanced(cls, p: Value, concentration: Value) -> GIG:
        """GIG(p, ω, ω) for ω = `concentration`; both arguments may be jets."""
        mode = jet.arcsinh(p / concentration)
        half = 0.5 * concentration
        return cls(mode, half * jet.exp(mode), half * jet.exp(-mode))

    @property
    def is_gamma(self) -> bool:
        """Whether it is a gamma law by construction, whose shape is `up`."""
        return _absent(self.down)

    def take(self, rows: Array) -> GIG:
        """The laws of some rows."""
        return GIG(jet.taken(self.mode, rows), jet.taken(self.up, rows), jet.taken(self.down, rows))

    def scaled(self, log_factor: Value) -> GIG:
        """The law of e^log_factor · t."""
        return GIG(self.mode + log_factor, self.up, self.down)

    def reciprocal(self) -> GIG:
        """The law of 1/t."""
        return GIG(-self.mode, self.down, self.up)

    def tilted(self, order: int) -> GIG:
        """GIG(p + order, a, b), whose density is this one's times t^order. Its fields are plain."""
        p, a, b = self.natural()
        return GIG.from_natural(p + order, a, b)

    def natural(self) -> tuple[Value, Value, Value]:
        """Plain (p, a, b)."""
        mode, up, down = value_of(self.mode), value_of(self.up), value_of(self.down)
        a = 0.0 if _absent(up) else 2 * up * np.exp(-mode)
        b = 0.0 if _absent(down) else 2 * down * np.exp(mode)
        return up - down, a, b

    def log_norm(self) -> Value:
        """log Z less the log of the integrand's peak."""
        if _absent(self.down) or _absent(self.up):
            return log_gamma_excess(self.up if _absent(self.down) else self.down)
        if not isinstance(self.up, Jet) and not isinstance(self.down, Jet):
            return log_integral(self.up, self.down)
        log_value, mean, cov = integral_moments(value_of(self.up), value_of(self.down))
        return jet.compose([self.up, self.down], log_value, [-mean[1], -mean[2]], [cov[1][1:], cov[2][1:]])

    def log_z(self) -> Value:
        """log Z(p, a, b), the log of the normalising integral."""
        return (self.up - self.down) * self.mode - self.up - self.down + self.log_norm()

    def drop(self, u: Value) -> Value:
        """How far the log-density of log t at `u` lies below its peak."""
        if _absent(self.down):
            return self.up * jet.exp_excess(u - self.mode)
        if _absent(self.up):
            return self.down * jet.exp_excess(self.mode - u)
        d = u - self.mode
        # The bound keeps a row with a zero rate from multiplying it by an overflow.
        return self.up * jet.exp_excess(jet.at_most(d, 709.0)) + self.down * jet.exp_excess(jet.at_most(-d, 709.0))

    def reach(self, drop: Value) -> Value:
        """A distance above the mode at which the log-density has fallen by `drop`, or a little more."""
        by_up, by_down = np.divide(drop, self.up), np.divide(drop, self.down)
        return np.minimum(np.log1p(by_up + np.sqrt(2 * by_up)), by_down + np.sqrt(2 * by_down))

    def spread(self) -> Value:
        """Roughly the standard deviation of log t."""
        return (self.reach(1.0) + self.reciprocal().reach(1.0)) / np.sqrt(8)

    def half_integer_steps(self, most: int) -> Array:
        """|p| - 1/2 where that is a whole number up to `most` and the law is off the edges; else -1."""
        size = np.abs(self.up - self.down) - 0.5
        steps, curvature = np.round(size), self.up + self.down
        usable = (np.minimum(self.up, self.down) > 1e-150) & (curvature < 1e6) & (steps <= most)
        return np.where(usable & (np.abs(size - steps) <= 1e-15 * curvature), steps, -1).astype(int)

    def log_density(self, u: Value) -> Value:
        """The log-density of log t at `u`."""
        return -(self.drop(u) + self.log_norm())

    def local(self, anchor: Value) -> Local:
        """`log_density` expanded about `anchor`."""
        d = anchor - self.mode
        walls = []
        if not _absent(self.up):
            walls.append(Wall(self.up, d, 1))
        if not _absent(self.down):
            walls.append(Wall(self.down, -d, -1))
        return Local(-self.log_norm(), walls=tuple(walls))

    def mean_log(self) -> Value:
        """E[log t]."""
        return value_of(self.mode) + integral_moments(value_of(self.up), value_of(self.down)).mean[0]

    def expectations(self) -> tuple[Value, Value, Value]:
        """E[log t], E[t] and E[1/t]."""
        mode = value_of(self.mode)
        d, rise, fall = integral_moments(value_of(self.up), value_of(self.down)).mean
        return (
            mode + d,
            np.where(rise >= HUGE, np.inf, np.exp(mode) * (1 + d + rise))[()],
            np.where(fall >= HUGE, np.inf, np.exp(-mode) * (1 - d + fall))[()],
        )

    def log_moment(self, order: int) -> Value:
        """log E[t^order], where it is finite; it takes jets."""
        tilted = self.tilted(order)
        return (self.local(tilted.mode) + Local(order * tilted.mode, order)).log_integral(tilted.up, tilted.down)

    def moment(self, order: int) -> Value:
        """E[t^order], for a positive order."""
        return np.where((self.up == 0) & (order >= self.down), np.inf, np.exp(self.log_moment(order)))[()]

    def variance(self) -> Value:
        """Var t."""
        cov = integral_moments(self.up, self.down).cov
        spread = np.exp(2 * self.mode) * (cov[0][0] + 2 * cov[0][1] + cov[1][1])
        return np.where(cov[1][1] >= HUGE, np.inf, spread)[()]
