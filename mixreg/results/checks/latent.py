"""The law of each row's latent scale, given its response."""

import numpy as np
from scipy import stats

from ...distributions import gig
from ..fitted import FromFit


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
            _, shapes = estimate.problem.law(self._fit.block(), estimate.coefficients).latent_gigs(y)
        is_seen = np.full(y.size, True) if censoring is None else censoring == 0
        return gig(*(rows.spread(np.where(is_seen, shape, np.nan)) for shape in shapes))
