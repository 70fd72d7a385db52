"""Samplers, priors, posteriors, and the parts of skew-t message passing."""

from .densities import Gaussian, InverseSqrtNadarajah, MoonRock, SeaSponge
from .diagnostics import effective_sample_size
from .gibbs import gig_gibbs, gig_gibbs_step, gig_half_integer, normal_gig_regression
from .posterior import Posterior
from .priors import SkewTPrior
from .skew_t_fragment import SkewTFragment

__all__ = [
    "Gaussian",
    "InverseSqrtNadarajah",
    "MoonRock",
    "Posterior",
    "SeaSponge",
    "SkewTFragment",
    "SkewTPrior",
    "effective_sample_size",
    "gig_gibbs",
    "gig_gibbs_step",
    "gig_half_integer",
    "normal_gig_regression",
]
