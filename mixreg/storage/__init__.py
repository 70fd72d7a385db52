"""Saving and loading: plain state under a format version, and its migrations."""
