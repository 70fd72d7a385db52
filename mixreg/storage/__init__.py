"""Saving and loading: plain state under a format version, and its migrations."""

# These register the public classes that lie below this package.
from . import bayes_parts, distributions, posteriors, reports  # noqa: F401
