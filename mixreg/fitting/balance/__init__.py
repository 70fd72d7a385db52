"""Fits whose mean adds up to the observed total. Start at `choice.balanced_fit`."""
