"""The plots of a fit, and their numbers. Start at `plots.py`."""
