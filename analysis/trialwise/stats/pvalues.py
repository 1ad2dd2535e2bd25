"""From draws to p values, alone or corrected for a family of tests."""

from collections.abc import Iterable

import numpy as np

from trialwise.core.types import Array

# A draw that repeats the observed arrangement must count as a tie however float32 rounds it.
_TIE = 1e-5


def at_least(null: Array, observed: Array | float) -> Array:
    return null >= observed - _TIE * np.abs(observed)


def p_value(null: Array, observed: Array | float) -> Array:
    """(1 + draws at least as large) / (1 + draws), with draws along the first axis."""
    return (1 + at_least(null, observed).sum(axis=0)) / (1 + len(null))


def max_statistic_p(maxima: Array, observed: Array) -> Array:
    """Family-wise p of each statistic, from each draw's maximum over the family. NaN stays NaN."""
    below = np.searchsorted(np.sort(maxima), observed - _TIE * np.abs(observed))
    return np.where(np.isnan(observed), np.nan, (1 + len(maxima) - below) / (1 + len(maxima)))


def step_down_p(null_blocks: Iterable[Array], observed: Array) -> Array:
    """Romano and Wolf's family-wise p of each statistic, from blocks of (draw, hypothesis).

    Each is compared with the per-draw maximum over itself and all smaller ones. Blocks are counted as they
    come, so the whole null distribution is never held.
    """
    rising = np.argsort(observed, kind="stable")
    counts, n_draws = np.zeros(len(observed), dtype=np.int64), 0
    for block in null_blocks:
        maxima = np.maximum.accumulate(np.take(block, rising, axis=1), axis=1)
        counts += at_least(maxima, observed[rising]).sum(axis=0)
        n_draws += len(block)
    p = np.empty(len(observed))
    p[rising[::-1]] = np.maximum.accumulate((1 + counts[::-1]) / (1 + n_draws))
    return p
