"""From recipes to the columns of each kind of term. Start at `predictors.py`."""
