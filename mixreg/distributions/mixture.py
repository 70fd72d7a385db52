"""A kernel averaged over a GIG latent scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..special.gig import GIG
from ..special.jet import Jet
from ..special.quadrature import log_quadrature
from ..special.types import Array, RandomSource, Value
from .gig_sampling import log_gig_draws
from .kernels import Gamma, Kernel, Poisson
from .law import LatentGIGs, Law
from .supports import Support

_EXACT_COUNTS = 1e4  # beyond which scipy's incomplete beta function loses digits


@dataclass(frozen=True)
class Mixture(Law):
    """y | τ ~ `kernel` and τ ~ `tau`."""

    kernel: Kernel
    tau: GIG

    @property
    def support(self) -> Support:
        return self.kernel.support

    @property
    def has_smooth_tails(self) -> bool:
        return self.kernel.has_smooth_tails

    def posterior_natural(self, y: Array) -> tuple[Value, Value, Value]:
        """The (p, a, b) of τ given y."""
        p, a, b = self.tau.natural()
        dp, da, db = self.kernel.increment(y)
        return p + dp, a + da, b + db

    def posterior(self, y: Array) -> GIG:
        """The law of τ given y."""
        return GIG.from_natural(*self.posterior_natural(y))

    def logpdf(self, y: Array) -> Value:
        return self._integrate(y, missing_information=True)

    def surrogate(self, y: Array) -> Jet:
        """EM's Q function: the score of `logpdf`, with the Hessian of the complete data."""
        return self._integrate(y, missing_information=False)

    def _integrate(self, y: Array, missing_information: bool) -> Value:
        # About the posterior mode every term is of the size of the answer, whereas the two log Z of
        # the textbook formula grow with the shapes and cancel.
        posterior = self.posterior(y)
        anchor = self.kernel.anchor(y, posterior.mode, self.tau) if missing_information else posterior.mode
        joint = self.kernel.local(y, anchor) + self.tau.local(anchor)
        value = joint.log_integral(posterior.up, posterior.down, missing_information)
        if isinstance(value, Jet):
            return value
        p, _, b = self.posterior_natural(y)
        return np.where((b == 0) & (p <= 0), np.inf, value)

    def log_tail(self, y: Array, upper: Array) -> Array:
        """The kernel's tail, averaged over τ."""
        result = self._beta_tail(y, upper)
        if (rows := np.flatnonzero(~(result > -400))).size:
            result[rows] = self.take(rows)._averaged_tail(y[rows], upper[rows])
        return result

    def _beta_tail(self, y: Array, upper: Array) -> Array:
        """The closed form of the beta prime and of the negative binomial, as a beta law's tail; NaN for any other."""
        kernel, tau = self.kernel, self.tau
        if isinstance(kernel, Gamma) and not np.any(tau.up != 0):
            a, b, logit = (
                kernel.alpha,
                tau.down,
                np.log(y) - kernel.log_mean - tau.mode + np.log(kernel.alpha / tau.down),
            )
        elif isinstance(kernel, Poisson) and not np.any(tau.down != 0) and np.all(y < _EXACT_COUNTS):
            a, b, logit = tau.up, y + 1, np.log(tau.up) - kernel.log_mean - tau.mode + 0 * y
        else:
            return np.full(y.size, np.nan)
        low = logit < 0  # only the smaller of x and 1 - x is known to full precision
        first, second = np.where(low, a, b), np.where(low, b, a)
        tail = special.betainc(first, second, special.expit(-np.abs(logit)))
        tail = np.where(low == upper, 1 - tail, tail)
        return np.where(((low != upper) | (tail > 1e-3)) & (np.abs(logit) < 600), np.log(tail), np.nan)

    def _averaged_tail(self, y: Array, upper: Array) -> Array:
        def log_tail(rows: Array, u: Array) -> Array:
            return self.kernel.take(rows).given(u).log_tail(y[rows], upper[rows])

        return averaged_tail(log_tail, self.tau, self.posterior(y))

    def locate(self) -> tuple[Value, Value]:
        typical = self.kernel.given(self.tau.mode)
        return typical.locate()[0], typical.widened(self.tau.spread())

    def unshifted(self) -> tuple[Mixture, Value]:
        kernel, shift = self.kernel.unshifted()
        return Mixture(kernel, self.tau), shift

    def draw(self, rng: RandomSource, size: int) -> Array:
        return self.kernel.given(log_gig_draws(rng, self.tau, size)).draw(rng, size)

    def moment(self, order: int) -> Value:
        return self.kernel.mixed_moment(order, self.tau.moment)

    def var(self) -> Value:
        return self.kernel.mixed_var(self.tau.expectations()[1], self.tau.variance())

    def latent_scale(self, y: Array) -> Value:
        return self.posterior(y).expectations()[1]

    def latent_gigs(self, y: Array) -> LatentGIGs:
        return self.tau.natural(), self.posterior_natural(y)


def averaged_tail(log_tail: Callable[[Array, Array], Array], tau: GIG, posterior: GIG) -> Array:
    """log E[tail] over τ, for each row of `posterior`. `log_tail` takes row numbers, and values of log τ for those.

    The tail turns sharply, and a far tail's integrand peaks, where the posterior does.
    """
    proper = np.isfinite(posterior.mode)
    centre = np.asarray(np.where(proper, posterior.mode, tau.mode))
    curvature = np.maximum(np.where(proper, posterior.up + posterior.down, 0), tau.up + tau.down)

    def integrand(rows: Array, d: Array) -> Array:
        u = centre[rows] + d
        return log_tail(rows, u) - tau.take(rows).drop(u)

    # The integrand lies under the density of τ, so it is negligible where that is.
    floor = np.minimum(45 - integrand(np.arange(centre.size), np.zeros(1)), 1e15)
    left = centre - tau.mode + tau.reciprocal().reach(floor)
    right = tau.mode - centre + tau.reach(floor)
    scale = np.maximum(1 / np.sqrt(1 + curvature), 1e-15)
    left, right = np.maximum(left, 9 * scale), np.maximum(right, 9 * scale)
    return log_quadrature(integrand, scale, left, right) - tau.log_norm()
