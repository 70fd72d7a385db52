"""Matrices with structure, and their products on threads: coded designs, arrows and dense blocks."""
