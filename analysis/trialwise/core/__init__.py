"""Errors, units, array types and progress: what every other layer needs."""
