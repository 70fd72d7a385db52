"""scipy.stats distributions that are right far into their tails, and fast when parameters vary by row."""

from .named import (
    gig,
    iga_ga,
    iga_tweedie,
    igau_ga,
    igau_tweedie,
    nig,
    normal_gamma,
    pig,
    poisson_ig,
    rigau_ga,
    skew_t,
    tweedie,
)
from .natural import inverse_sqrt_nadarajah, moon_rock, sea_sponge

__all__ = [
    "gig",
    "iga_ga",
    "iga_tweedie",
    "igau_ga",
    "igau_tweedie",
    "inverse_sqrt_nadarajah",
    "moon_rock",
    "nig",
    "normal_gamma",
    "pig",
    "poisson_ig",
    "rigau_ga",
    "sea_sponge",
    "skew_t",
    "tweedie",
]
