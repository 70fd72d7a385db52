"""The law of each row's latent scale, given its response."""

import numpy as np
from scipy import stats

from ...distributions import gig
from ...distributions.binomial import BetaBinomial
from ...distributions.gig_law import ScaledGIG, ShiftedGIG
from ...distributions.inflated import Inflated
from ...distributions.law import Law
from ...distributions.mixture import Mixture
from ...distributions.pig_law import PIG
from ...distributions.skew_t_law import SkewT
from ...distributions.zero_truncated import ZeroTruncated
from ...special.types import Array, Value
from ..fitted import FromFit

_USE_THE_MEAN = "latent_scale() gives its mean."


def _prior_and_posterior(law: Law, y: Array) -> tuple[tuple[Value, ...], tuple[Value, ...]]:
    """The (p, a, b) of τ before y is seen, and after."""
    match law:
        case Mixture():
            return law.tau.natural(), law.posterior_natural(y)
        case ZeroTruncated():  # which rows are kept depends on y alone
            return _prior_and_posterior(law.law, y)
        case Inflated():
            prior, posterior = _prior_and_posterior(law.law, law.inside(y))
            # A point mass says nothing of τ. A zero that may have come from either part mixes the two laws.
            is_in_doubt, from_law = law.is_shared_zero(y), law.from_law(y) > 0
            pairs = zip(prior, posterior, strict=True)
            return prior, tuple(np.where(is_in_doubt, np.nan, np.where(from_law, new, old)) for old, new in pairs)
        case PIG() if np.all(law.log_phi > -np.inf):  # τ = (Y1 + Y2)/φ
            phi = np.exp(law.log_phi)
            return (-0.5, phi, phi), (-1.0, phi, phi * (1 + law.distance(y) ** 2))
        case PIG():
            raise ValueError("At the limit phi = 0 the latent scale of every row is 0, so it has no density.")
        case SkewT() if np.all(np.isfinite(law.nu)):
            if not np.all((law.slant == 0) | np.isinf(law.slant)):
                raise ValueError(f"A skew-t's latent scale is GIG only at a slant of 0 or infinity. {_USE_THE_MEAN}")
            z = (y - law.location) * np.exp(-law.log_sigma)
            return (-law.nu / 2, 0.0, law.nu), (-(law.nu + 1) / 2, 0.0, law.nu + z * z)
        case BetaBinomial():
            raise ValueError("A beta-binomial row has a latent chance, whose law is a beta, and no latent scale.")
        case ScaledGIG() | ShiftedGIG():
            raise ValueError(
                "At this limit the response fixes the latent scale, which so has no density. latent_scale() gives "
                "its value."
            )
    raise ValueError(
        "The latent scale is 1 in every row, so it has no density: the model has no mixing, or its maximum lies at a "
        "limit without any. See the fit's `limit`."
    )


class Latent(FromFit):
    """The posterior of the latent scale."""

    def latent_distribution(self) -> stats.distributions.rv_frozen:
        """The law of τ given y for each of the fit's rows, as one frozen `mixreg.distributions.gig`.

        Its `args` are the arrays (p, a, b), and its mean is `latent_scale()`. It takes the estimates as known, and any
        random effects at their fitted values. A row at a point mass keeps the mixing law. A row has NaN if its law is
        no single GIG: if it is censored, or a zero that either part of a zero-inflated model could have given.

        Raises
        ------
        ValueError
            If τ given y is a point, as without mixing or at a limit with no noise; or for a skew-t with a finite
            slant other than 0.
        """
        rows, estimate = self._fit.specification.rows(), self._fit.estimate
        y, censoring = rows.block.y, rows.block.censoring
        with np.errstate(all="ignore"):
            _, shapes = _prior_and_posterior(estimate.problem.law(self._fit.block(), estimate.coefficients), y)
        is_seen = np.full(y.size, True) if censoring is None else censoring == 0
        return gig(*(rows.spread(np.where(is_seen, shape, np.nan)) for shape in shapes))
