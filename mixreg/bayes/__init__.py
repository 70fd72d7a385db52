"""Samplers, priors and posteriors."""

from .gibbs import gig_gibbs, gig_gibbs_step, normal_gig_regression
from .posterior import Posterior

__all__ = ["Posterior", "gig_gibbs", "gig_gibbs_step", "normal_gig_regression"]
