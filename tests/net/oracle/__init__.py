"""The likelihood of every case, and a search for its maximum, from NumPy, scipy and patsy. Nothing here uses mixreg."""
