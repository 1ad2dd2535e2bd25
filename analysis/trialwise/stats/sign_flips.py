"""Is the mean over subjects zero? Under that hypothesis each subject's sign is arbitrary."""

import numpy as np

from trialwise.core.types import Array
from trialwise.stats.pvalues import max_statistic_p


def sign_patterns(n: int, n_draws: int, seed: int) -> Array:
    """(draw, subject) of ±1. If `n_draws` covers them, all patterns but the observed: an exact test."""
    if 2**n - 1 <= n_draws:
        flipped = np.arange(1, 2**n)[:, np.newaxis] >> np.arange(n) & 1
    else:
        flipped = np.random.default_rng(seed).integers(2, size=(n_draws, n))
    return 1.0 - 2 * flipped


def flipped_t(values: Array, signs: Array) -> Array:
    """(draw, feature): the one-sample t of (subject, feature) values under each sign pattern."""
    n, size = len(values), np.sqrt(np.mean(np.square(values), axis=0))
    mean = signs @ (values / np.where(size > 0, size, 1)) / n
    return mean * np.sqrt((n - 1) / np.maximum(1 - mean * mean, 1e-12))


def sign_flip_test(values: Array, n_draws: int, seed: int, *, two_sided: bool = True) -> tuple[Array, Array]:
    """The t of each column of (subject, feature), and its p from the maximum over columns. NaN stays NaN."""
    fold = np.abs if two_sided else np.asarray
    usable = np.isfinite(values).all(axis=0)
    t = np.full(values.shape[1], np.nan)
    t[usable] = flipped_t(values[:, usable], np.ones((1, len(values))))[0]
    signs = sign_patterns(len(values), n_draws, seed)
    blocks = np.array_split(signs, -(-len(signs) // 256))
    maxima = [fold(flipped_t(values[:, usable], block)).max(axis=1, initial=-np.inf) for block in blocks]
    return t, max_statistic_p(np.concatenate(maxima), fold(t))
