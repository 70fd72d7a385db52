"""The summary, with its intervals, variance components, smooths and notes. Start at `summary.py`."""
