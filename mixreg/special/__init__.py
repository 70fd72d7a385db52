"""Numerical building blocks: the GIG integral, exact derivatives, tables and roots."""

__all__: list[str] = []
