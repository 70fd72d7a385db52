"""Tools around the models: probability results, sample tests, power and model comparison."""

from .nef import (
    mixed_poisson_stable_cf,
    mixed_poisson_stable_rvs,
    nef_cf,
    nef_cumulants,
    nef_method_of_moments,
    random_sums,
)

__all__ = [
    "mixed_poisson_stable_cf",
    "mixed_poisson_stable_rvs",
    "nef_cf",
    "nef_cumulants",
    "nef_method_of_moments",
    "random_sums",
]
