"""From the text of a formula to a recipe that either engine runs. Start at `recipes.py`."""
