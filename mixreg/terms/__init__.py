"""The numbers of a formula's terms: the bases of curves, and the priors of their coefficients."""

from . import splines  # noqa: F401  (a basis enters BASES when it is defined)
from .curves import BASES

__all__ = ["BASES"]
