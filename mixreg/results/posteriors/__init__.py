"""Bayesian fits, and what they offer. Start at `bayesian_fits.py`."""
