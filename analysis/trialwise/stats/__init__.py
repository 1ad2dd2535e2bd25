"""Resampling statistics as pure functions on arrays."""
