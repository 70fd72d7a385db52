"""Tools around the models: probability results, sample tests, power and model comparison."""

from .monte_carlo import power
from .nef import (
    mixed_poisson_stable_cf,
    mixed_poisson_stable_rvs,
    nef_cf,
    nef_cumulants,
    nef_method_of_moments,
    random_sums,
)
from .pig_tests import pig_mean_test, pig_symmetry_test, pig_two_sample_mean_test, pig_two_sample_precision_test
from .vuong import vuong_test

__all__ = [
    "mixed_poisson_stable_cf",
    "mixed_poisson_stable_rvs",
    "nef_cf",
    "nef_cumulants",
    "nef_method_of_moments",
    "pig_mean_test",
    "pig_symmetry_test",
    "pig_two_sample_mean_test",
    "pig_two_sample_precision_test",
    "power",
    "random_sums",
    "vuong_test",
]
