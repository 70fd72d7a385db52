"""From a maximum to an estimate, with its covariance, its random effects and any balance. Start at `methods.py`."""
