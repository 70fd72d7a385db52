"""From one start to a local maximum, by Newton's method and EM. Start at `driver.py`."""
