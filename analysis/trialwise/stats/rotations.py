"""Surrogates that keep each signal's own time course and break its timing against the others."""

from collections.abc import Iterator

import numpy as np
from scipy.fft import fft, next_fast_len

from trialwise.core.types import Array
from trialwise.stats.pvalues import max_statistic_p

_CHUNK = 4096  # samples


def rotated(windows: Array, n_draws: int, rng: np.random.Generator) -> Iterator[Array]:
    """Other arrangements of (window, sample) indices: one window is rotated, several change places.

    Rotations reach half way round, because the transposed matrix of pairs gives the other half.
    """
    n_windows, length = windows.shape
    for draw in range(n_draws):
        if n_windows == 1:
            # Spread out, and away from zero, where real coupling would survive.
            share = 0.05 + 0.45 * (draw + rng.uniform(0.25, 0.75)) / n_draws
            yield np.roll(windows, max(round(share * length), 1), axis=1)
        else:
            cycle = rng.permutation(n_windows)
            yield windows[np.roll(cycle, 1)[np.argsort(cycle)]]


def pooled_p(observed: Array, surrogates: Array) -> Array:
    """One-sided p of each edge, from (draw, edge) surrogates.

    Each value is divided by the summed size of its edge's other surrogates. That puts all edges on one scale,
    so their surrogates form one large null distribution and a few draws are enough.
    """
    sizes = np.abs(surrogates)
    others = np.maximum(sizes.sum(axis=0, dtype=float) - sizes, 1e-12)
    # The data too are scaled by all draws but one, or few draws would make the test far too strict.
    return max_statistic_p((surrogates / others).ravel(), observed / others[-1])


def rayleigh_ratio(alpha: float) -> float:
    """How many times its mean a PLV without coupling exceeds with probability `alpha`: 2.42 at 0.01."""
    return float(np.sqrt(-4 * np.log(alpha) / np.pi))


class Phasors:
    """(channel, time) unit phasors, with the spectra that tell what rotating them would give."""

    def __init__(self, n_channels: int, n_times: int) -> None:
        self.values = np.empty((n_channels, n_times), dtype=np.complex64)
        self._power = np.empty((n_channels, next_fast_len(n_times, real=True)), dtype=np.float32)

    def fill(self, rows: slice, values: Array) -> None:
        self.values[rows] = values
        self._power[rows] = np.square(np.abs(fft(values, self._power.shape[1], norm="forward")))

    def locking(self, other: "Phasors") -> tuple[Array, Array]:
        """(channel, other): the PLV, and its mean over all rotations of one signal.

        By Parseval's theorem the mean square over rotations is the overlap of the two power spectra, so none
        has to be drawn. The mean follows from Rayleigh's distribution.
        """
        n, size = self.values.shape[1], self._power.shape[1]
        chunks = [slice(first, first + _CHUNK) for first in range(0, n, _CHUNK)]
        total = sum(self.values[:, chunk].conj() @ other.values[:, chunk].T for chunk in chunks)
        mean_square = self._power @ other._power.T * (size / n) ** 3
        return np.minimum(np.abs(total) / n, 1), np.sqrt(np.pi / 4 * mean_square)
