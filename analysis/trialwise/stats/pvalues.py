"""From draws to p values."""

import numpy as np

from trialwise.core.types import Array

# A draw that repeats the observed arrangement must count as a tie however float32 rounds it.
_TIE = 1e-5


def at_least(null: Array, observed: Array | float) -> Array:
    return null >= observed - _TIE * np.abs(observed)


def p_value(null: Array, observed: Array | float) -> Array:
    """(1 + draws at least as large) / (1 + draws), with draws along the first axis."""
    return (1 + at_least(null, observed).sum(axis=0)) / (1 + len(null))
