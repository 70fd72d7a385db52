"""From local maxima to the supremum, over starts, limits and smoothing parameters. Start at `search.py`."""
