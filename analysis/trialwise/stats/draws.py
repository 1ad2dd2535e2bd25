"""Random draws in blocks. A block is a (draw, trial) matrix, so that resampling is a matrix product."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from trialwise.core.parallel import parallel_map
from trialwise.core.types import Array

R = TypeVar("R")


def stream(seed: int, first_draw: int) -> np.random.Generator:
    return np.random.default_rng([seed, first_draw])


def resample(
    statistic: Callable[[np.random.Generator, int], R], n_draws: int, *, block: int, seed: int, label: str
) -> Iterator[R]:
    """`statistic(rng, size)` for each block of draws. Each has its own stream, so threads change nothing."""

    def draw(first: int) -> R:
        return statistic(stream(seed, first), min(block, n_draws - first))

    return parallel_map(draw, range(0, n_draws, block), label)


def shuffled(rng: np.random.Generator, values: Array, n_draws: int) -> Array:
    """Each row is `values` in a new order."""
    rows = np.tile(values, (n_draws, 1))
    return rng.permuted(rows, axis=1, out=rows)


def bootstrap_counts(rng: np.random.Generator, n: int, n_draws: int) -> Array:
    """How often each draw with replacement takes each of `n` trials, as float32."""
    taken = rng.integers(n, size=(n_draws, n)) + n * np.arange(n_draws)[:, np.newaxis]
    return np.bincount(taken.ravel(), minlength=n_draws * n).reshape(n_draws, n).astype(np.float32)


def standardised(values: Array) -> Array:
    """Columns centred and scaled to unit variance, as float32. In tesla, their squares would underflow."""
    centred = values - values.mean(axis=0)
    spread = centred.std(axis=0)
    return (centred / np.where(spread > 0, spread, 1)).astype(np.float32)
