"""The proportional inverse Gaussian law on (0, 1)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from ..special import jet
from ..special.jet import Jet, value_of
from ..special.quadrature import log_quadrature
from ..special.table import Table
from ..special.types import Array, RandomSource, Value
from .gig_sampling import inverse_gaussian
from .law import LatentGIGs, Law
from .supports import Support

_TABLE_FROM = 2_000  # rows


def _bessel_term(z: Value) -> Value:
    """log(z e^z K_1(z))."""
    return np.log(np.where(z < 1e-100, 1.0, z * special.k1e(z)))


def _bessel_term_derivatives(z: Value, value: Value) -> tuple[Value, Value]:
    """The derivatives in log z of log(z e^z K_1(z)), which is `value`."""
    ratio = z * special.k0e(np.maximum(z, 1e-300)) * np.exp(-value)  # K_0 / K_1
    first = z * (1 - ratio)
    second = z * (1 - 2 * ratio) + z * first * (1 + ratio)
    large = z > 300
    if large.any():  # 1 - K_0/K_1 has cancelled: use its expansion in 1/z
        w = 1 / np.maximum(z, 300)
        first = np.where(large, 0.5 - w * (3 / 8 - w * (3 / 8 - w * (63 / 128 - w * 27 / 32))), first)
        second = np.where(large, w * (3 / 8 - w * (3 / 4 - w * (189 / 128 - w * 27 / 8))), second)
    return first, second


def _bessel_columns(z: Value) -> Array:
    value = _bessel_term(z)
    return np.array([value, *_bessel_term_derivatives(z, value)])


@cache
def _bessel_table() -> Table:
    """`_bessel_columns` in log z. It has no parameters, so one table serves every fit."""
    return Table(lambda x: _bessel_columns(np.exp(x)), -8.0, 16.0, 8192, np.ones(3), tolerance=1e-11, finer=False)


def _radial(log_phi: Value, log_r: Value) -> Value:
    """log of z e^z K_1(z) · e^(-φ(r-1))/r², for z = φr. It takes jets."""
    phi, radius = np.exp(value_of(log_phi)), value_of(log_r)
    excess = phi * np.expm1(radius)
    z = phi + excess
    if not isinstance(log_r, Jet) and not isinstance(log_phi, Jet):
        return _bessel_term(z) - excess - 2 * radius
    tabulate = np.ndim(z) == 1 and z.size >= _TABLE_FROM
    bessel, first, second = _bessel_table()(value_of(log_phi) + radius) if tabulate else _bessel_columns(z)
    value = bessel - excess - 2 * radius
    cross = second - z
    return jet.compose(
        [log_phi, log_r], value, [first - excess, first - z - 2], [[second - excess, cross], [cross, cross]]
    )


def _log_radius_derivatives(w: Value, log_r: Value) -> tuple[Value, Value]:
    inverse = np.exp(-2 * log_r)  # 1/r²
    return w * inverse, inverse * (2 * inverse - 1)


#: log μ(1-μ), from logit μ
_log_spread = jet.elementary(
    lambda x: -np.abs(x) - 2 * np.log1p(np.exp(-np.abs(x))), lambda x, f: (-np.tanh(0.5 * x), -2 * np.exp(f))
)
#: log r, from w
_log_radius = jet.elementary(lambda w: 0.5 * np.log1p(w * w), _log_radius_derivatives)


@dataclass(frozen=True)
class PIG(Law):
    """Y1/(Y1 + Y2) for independent inverse Gaussians, with mean μ and precision φ ≥ 0."""

    logit_mean: Value
    log_phi: Value

    @property
    def support(self) -> Support:
        return Support.UNIT

    def distance(self, y: Array) -> Value:
        """w = (y - μ)/√(y(1-y)), in which the density is smooth."""
        logit = value_of(self.logit_mean)
        mean, rest = special.expit(logit), special.expit(-logit)
        gap = y * rest - (1 - y) * mean  # exact near both ends
        if isinstance(self.logit_mean, Jet):
            spread = mean * rest
            gap = self.logit_mean.chain(gap, -spread, spread * (mean - rest))
        return gap * (1 / np.sqrt(y * (1 - y)))

    def _log_core(self, distance: Value) -> Value:
        """log f + 1.5 log(y(1-y)) = log of μ(1-μ)/(π r²) · φr e^(φr) K_1(φr) · e^(-φ(r-1)), with r² = 1 + w²."""
        return _log_spread(self.logit_mean) + _radial(self.log_phi, _log_radius(distance)) - np.log(np.pi)

    def logpdf(self, y: Array) -> Value:
        return self._log_core(self.distance(y)) - 1.5 * np.log(y * (1 - y))

    def _logit_logpdf(self, x: Array) -> Array:
        """The log-density of logit y, which can tell apart values that round to 1."""
        distance = np.sinh(0.5 * (x - self.logit_mean)) / np.cosh(0.5 * self.logit_mean)
        return self._log_core(distance) + np.logaddexp(0.5 * x, -0.5 * x)

    def log_tail(self, y: Array, upper: Array) -> Array:
        x, side = special.logit(y), np.where(upper, 1, -1)
        phi, distance = np.exp(self.log_phi), np.abs(self.distance(y))
        steepness = phi * distance * np.minimum(1, 1 / np.cosh(0.5 * self.logit_mean) + distance)
        scale = 1 / (1 / self.locate()[1] + steepness)

        def integrand(rows: Array, d: Array) -> Array:
            return self.take(rows)._logit_logpdf(x[rows] + side[rows] * d)

        return log_quadrature(integrand, scale, 0.0, 90 + np.abs(x) + 2 * np.abs(self.logit_mean))

    def locate(self) -> tuple[Value, Value]:
        return self.mean(), np.minimum(2 * np.cosh(0.5 * self.logit_mean) * np.exp(-0.5 * self.log_phi), 2.0)

    def draw(self, rng: RandomSource, size: int) -> Array:
        # Y_k/φ² is GIG(-1/2, φ², μ_k²), which holds at φ = 0 too.
        rate = np.exp(2 * self.log_phi)
        first, second = (inverse_gaussian(rng, rate, special.expit(k * self.logit_mean) ** 2, size) for k in (1, -1))
        return np.minimum(first / (first + second), 1 - 2**-53)

    def moment(self, order: int) -> Value:
        centre, scale = np.broadcast_arrays(np.atleast_1d(self.logit_mean), self.locate()[1])

        def integrand(rows: Array, d: Array) -> Array:
            x = centre[rows] + d
            return self.take(rows)._logit_logpdf(x) - order * jet.softplus(-x)

        reach = 90 + 2 * np.abs(centre)
        return np.exp(log_quadrature(integrand, scale, reach, reach))

    def mean(self) -> Value:
        return special.expit(self.logit_mean)

    def var(self) -> Value:
        phi = np.exp(self.log_phi)
        near, shifted = np.minimum(phi, 600), np.maximum(phi, 600) + 3
        # e^φ E_3(φ); by its continued fraction where e^φ would overflow
        far = 1 / (shifted - 3 / (shifted + 2 - 8 / (shifted + 4 - 15 / (shifted + 6))))
        factor = np.where(phi < 600, np.exp(near) * special.expn(3, near), far)
        return self.mean() * special.expit(-self.logit_mean) * factor

    def _bessel_ratio(self, y: Array) -> tuple[Value, Value]:
        """z = φr and K_0(z)/K_1(z). Given y, τ = Y1 + Y2 is GIG(-1, 1, z²)."""
        z = np.exp(self.log_phi) * np.hypot(1, self.distance(y))
        return z, special.k0e(z) / special.k1e(z)

    def inverse_scale_mean(self, y: Array) -> Value:
        """E[1/(Y1 + Y2) | y]."""
        z, ratio = self._bessel_ratio(y)
        return ratio / z + 2 / (z * z)

    def latent_scale(self, y: Array) -> Value:
        # Y1 + Y2 has mean φ. At φ = 0 its posterior mean over φ tends to 0.
        z, ratio = self._bessel_ratio(y)
        return np.where(z > 0, np.hypot(1, self.distance(y)) * ratio, 0.0)

    def latent_gigs(self, y: Array) -> LatentGIGs:
        """τ = (Y1 + Y2)/φ."""
        if not np.all(self.log_phi > -np.inf):
            raise ValueError("At the limit phi = 0 the latent scale of every row is 0, so it has no density.")
        phi = np.exp(self.log_phi)
        return (-0.5, phi, phi), (-1.0, phi, phi * (1 + self.distance(y) ** 2))
