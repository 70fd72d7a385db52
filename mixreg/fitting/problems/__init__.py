"""What is to be maximised, as data: rows, the coordinates of each predictor, and the priors. Start at `problem.py`."""
