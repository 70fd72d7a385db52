"""scipy.stats distributions that are right far into their tails, and fast when parameters vary by row."""

from .named import gig, iga_ga, igau_ga, nig, normal_gamma, pig, poisson_ig, rigau_ga, skew_t

__all__ = ["gig", "iga_ga", "igau_ga", "nig", "normal_gamma", "pig", "poisson_ig", "rigau_ga", "skew_t"]
