"""Tests, intervals and diagnostics on an estimate, in arrays."""
