"""Predictions for rows, their averages, and their laws. Start at `predictions.py`."""
