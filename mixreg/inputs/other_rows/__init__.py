"""Rows other than the fit's: new ones, new ones with responses, and those at chosen values."""
