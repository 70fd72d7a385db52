"""Likelihood-ratio, score and Wald tests."""
