"""Numerical building blocks: the GIG integral, exact derivatives, quadrature, tables and roots."""

from .bessel import log_bessel_k

__all__ = ["log_bessel_k"]
