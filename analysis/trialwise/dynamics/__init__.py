"""Resting-state dynamics: the measures of the VirtualBrainCloud report D3.4 (2020)."""
