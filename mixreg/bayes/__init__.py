"""Samplers, priors and posteriors."""

from .gibbs import gig_gibbs, gig_gibbs_step, normal_gig_regression
from .posterior import Posterior
from .priors import SkewTPrior

__all__ = ["Posterior", "SkewTPrior", "gig_gibbs", "gig_gibbs_step", "normal_gig_regression"]
