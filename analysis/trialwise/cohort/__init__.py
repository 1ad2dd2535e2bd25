"""Recipes over BIDS folders, their derivatives, and comparisons across participants."""
