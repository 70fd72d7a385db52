"""Passes over the rows: each row's log-likelihood and its derivatives, summed. Start at `sweep.py`."""
