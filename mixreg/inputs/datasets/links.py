"""statsmodels link objects, as the fitting engine needs them."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from statsmodels.genmod.families import links

from ...distributions.kernels import Poisson
from ...distributions.zero_truncated import log_chance_positive
from ...families.base import Parameter
from ...special import jet
from ...special.jet import Jet, value_of
from ...special.types import Value

_LARGEST_LOG_RATE = 300.0  # the square of its rate is still a floating-point number
_DEFAULTS = {"log": links.Log, "logit": links.Logit, "identity": links.Identity}


def _logit_through_cloglog(eta: Value) -> Value:
    """log p - log(1 - p), where log(1 - p) = -exp(η)."""
    eta = jet.at_most(eta, _LARGEST_LOG_RATE)
    return log_chance_positive(Poisson(eta)) + jet.exp(eta)


def _logit_through(link: links.Link, eta: Value) -> Value | None:
    """The logit of the mean, from the logs of both tails; None for a link that has no such form here.

    The mean itself rounds to 1 at a probit of 8.3, and at a complementary log-log of 3.6. Binary data go that far.
    """
    if isinstance(link, links.Probit):
        return jet.log_ndtr(eta) - jet.log_ndtr(-eta)
    if isinstance(link, links.CLogLog):
        return _logit_through_cloglog(eta)
    return -_logit_through_cloglog(-eta) if isinstance(link, links.LogLog) else None


@dataclass(frozen=True, eq=False)
class OtherLink:
    """A link that is not the family's default, which is that of `mean`."""

    link: links.Link
    mean: Parameter

    def to_default(self, eta: Value) -> Value:
        if self.mean.link == "logit" and (logit := _logit_through(self.link, eta)) is not None:
            return logit
        x = np.atleast_1d(value_of(eta))
        mean = self.link.inverse(x)
        if isinstance(self.link, links.Power) and self.link.power != 1:
            mean = np.where(x > 0, mean, np.nan)  # an even power would fold a negative predictor back
        if isinstance(eta, Jet):
            mean = eta.chain(mean, self.link.inverse_deriv(x), self.link.inverse_deriv2(x))
        return self.mean.predictor(mean)

    def __eq__(self, other: object) -> bool:
        probe = np.array([0.2, 0.7])
        return isinstance(other, OtherLink) and np.array_equal(self.link(probe), other.link(probe))

    def of_mean(self, mean: Value) -> Value:
        return self.link(mean)


def check_exposure(has_log_link: bool) -> None:
    """Raise unless an exposure would multiply the mean."""
    if not has_log_link:
        raise ValueError("exposure= multiplies the mean, which needs the log link. Use offset= with this link.")


def resolve_link(link: links.Link | None, mean: Parameter) -> tuple[links.Link, OtherLink | None]:
    """The link object, and its adapter if it is not the default."""
    default = _DEFAULTS[mean.link]
    if link is None:
        return default(), None
    if not isinstance(link, links.Link):
        raise TypeError(f"link must be a statsmodels link object such as sm.families.links.Log(), not {link!r}.")
    return link, None if type(link) is default else OtherLink(link, mean)


def gives_ratios(link: links.Link) -> bool:
    """Whether it is the log or the logit, on whose scale a difference is the log of a ratio of means or of odds."""
    probe = np.array([0.2, 0.7])
    return any(np.allclose(link(probe), known(probe)) for known in (np.log, special.logit))
