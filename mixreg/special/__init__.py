"""Numerical building blocks: the GIG integral, exact derivatives, quadrature, tables and roots."""

from .bessel import log_bessel_k
from .roots import upper_crossing_root

__all__ = ["log_bessel_k", "upper_crossing_root"]
