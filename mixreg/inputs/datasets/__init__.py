"""From a model's arguments to its own checked rows, in memory or on Dask. Start at `reading.py`."""
