"""Plots of arrays. matplotlib is imported only when one is drawn."""
