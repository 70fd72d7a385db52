"""A kernel averaged over a GIG latent scale."""

from dataclasses import dataclass

from ..special import jet
from ..special.gig import GIG
from ..special.gig_integral import integral_moments, log_integral
from ..special.jet import Jet
from ..special.types import Array, Value
from .kernels import Kernel
from .law import Law


@dataclass(frozen=True)
class Mixture(Law):
    """y | τ ~ `kernel` and τ ~ `tau`."""

    kernel: Kernel
    tau: GIG

    def posterior(self, y: Array) -> GIG:
        """The law of τ given y."""
        (p, a, b), (dp, da, db) = self.tau.natural(), self.kernel.increment(y)
        return GIG.from_natural(p + dp, a + da, b + db)

    def logpdf(self, y: Array) -> Value:
        return self._integrate(y, missing_information=True)

    def surrogate(self, y: Array) -> Jet:
        """EM's Q function: the score of `logpdf`, with the Hessian of the complete data."""
        return self._integrate(y, missing_information=False)

    def _integrate(self, y: Array, missing_information: bool) -> Value:
        # About the posterior mode every term is of the size of the answer, whereas the two log Z of
        # the textbook formula grow with the shapes and cancel.
        posterior = self.posterior(y)
        parts = zip(self.kernel.local(y, posterior.mode), self.tau.local(posterior.mode), strict=True)
        value, slope, up, down = (one + other for one, other in parts)
        if not isinstance(value, Jet):
            return value + log_integral(posterior.up, posterior.down)
        # Fisher's identity gives the score from the mean of the sufficient statistics, and Louis's
        # gives the missing information from their covariance.
        log_value, mean, cov = integral_moments(posterior.up, posterior.down)
        first = [mean[0], -mean[1], -mean[2]]
        rise, fall = -cov[0][1], -cov[0][2]
        second = [[cov[0][0], rise, fall], [rise, *cov[1][1:]], [fall, *cov[2][1:]]]
        return value + jet.compose([slope, up, down], log_value, first, second if missing_information else None)

    def mean(self) -> Value:
        return self.kernel.mixed_mean(self.tau.expectations()[1])

    def var(self) -> Value:
        return self.kernel.mixed_var(self.tau.expectations()[1], self.tau.variance())

    def latent_scale(self, y: Array) -> Value:
        return self.posterior(y).expectations()[1]
