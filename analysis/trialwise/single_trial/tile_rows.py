"""One frequency's row of tiles: its three ratios to the reference window, and their tests."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trialwise.core.types import Array
from trialwise.dsp.stockwell import TAPERED, TILES_PER_PERIOD, s_transform
from trialwise.stats.bootstrap import BootstrapMeans

UNTESTED_ENDS = 0.1  # of the window

_TRIALS_AT_ONCE = 512
_TAPER_REACH = 2.5  # periods: the Gaussian's width in time is one


@dataclass(frozen=True)
class Spectra:
    """(trial, bin), of the signal window and of the reference window."""

    signal: Array
    reference: Array
    length: int

    def rows(self, n: int) -> Iterator[tuple[slice, Array, Array]]:
        """Blocks of trials, with their tiles in both windows."""
        n_trials = len(self.signal)
        size = -(-n_trials // -(-n_trials // _TRIALS_AT_ONCE))
        for first in range(0, n_trials, size):
            trials = slice(first, first + size)
            signal, reference = (
                s_transform(one[trials], self.length, n) for one in (self.signal, self.reference)
            )
            yield trials, signal, reference


@dataclass(frozen=True)
class Row:
    """Moments over trials as (window, tile): the signal window, then the reference."""

    n: int
    locked: Array  # magnitude of the mean
    amplitude: Array  # mean of the magnitude
    variance: Array  # of the magnitude

    @property
    def places(self) -> Array:
        """Where the tiles lie in the window, from 0 to 1."""
        return np.arange(TILES_PER_PERIOD * self.n) / (TILES_PER_PERIOD * self.n)

    @property
    def inner(self) -> Array:
        return np.abs(self.places - 0.5) <= 0.5 - UNTESTED_ENDS + 1e-9

    def decibels(self) -> Array:
        """(map, tile): phase-locked, phase-insensitive and variance, over the reference's mean."""
        moments = np.maximum([self.locked, self.amplitude, self.variance], np.finfo(np.float32).tiny)
        ratios = moments[:, 0] / moments[:, 1, self.inner].mean(axis=1, keepdims=True)
        return np.array([[20], [20], [10]]) * np.log10(ratios)


def summarise(spectra: Spectra, n: int) -> Row:
    total = np.zeros((2, TILES_PER_PERIOD * n), dtype=complex)
    sizes, means, variances = [], [], []
    for _, *windows in spectra.rows(n):
        total += [tiles.sum(axis=0) for tiles in windows]
        amplitudes = [np.abs(tiles) for tiles in windows]
        sizes.append(len(windows[0]))
        means.append([one.mean(axis=0) for one in amplitudes])
        variances.append([one.var(axis=0) for one in amplitudes])
    mean = np.average(means, axis=0, weights=sizes)
    variance = np.average(variances + np.square(means - mean), axis=0, weights=sizes)
    return Row(n, np.abs(total) / sum(sizes), mean, variance)


def bootstrap_row(spectra: Spectra, weights: Array, tiles: tuple[Row, Array]) -> list[tuple[Array, Array]]:
    """For each map, the t of a row's tested tiles and its null distribution.

    Each trial is set against its own reference, so that slow changes of the noise cancel.
    """
    row, tested = tiles
    locked, insensitive, variance = (BootstrapMeans(weights) for _ in range(3))
    means = row.amplitude.astype(np.float32)
    for trials, signal, reference in spectra.rows(row.n):
        signal = signal.compress(tested, axis=1)
        amplitude, noise = np.abs(signal), np.abs(reference)
        locked.add(trials, signal)
        insensitive.add(trials, amplitude - _matched(noise, row, tested))
        scatter, noise_scatter = np.square(amplitude - means[0, tested]), np.square(noise - means[1])
        variance.add(trials, scatter - _matched(noise_scatter, row, tested))
    return [locked.t(_locked_in_reference(row, len(spectra.signal))), insensitive.t(), variance.t()]


def _matched(reference: Array, row: Row, tested: Array) -> Array:
    """For each tested tile, the mean of the reference tiles that the taper affects alike.

    Near the ends, and at low frequencies everywhere, the taper changes the noise by more than the standard
    error of 2,000 trials. Against the whole row's mean, that would pass for a response.
    """
    clear = row.inner & (np.abs(row.places - 0.5) < 0.5 - TAPERED - _TAPER_REACH / row.n)
    matched = np.empty((len(reference), tested.sum()), dtype=np.float32)
    if clear.any():
        matched[:] = (reference @ (clear / clear.sum()).astype(np.float32))[:, np.newaxis]
    near = np.flatnonzero(tested & ~clear)
    matched[:, ~clear[tested]] = (reference[:, near] + reference[:, -near]) / 2
    return matched


def _locked_in_reference(row: Row, n_trials: int) -> float:
    """The level of anything that is phase-locked before the stimulus too, such as mains; otherwise zero."""
    locked = np.mean(np.square(row.locked[1, row.inner]))
    by_chance = (np.mean((row.variance[1] + np.square(row.amplitude[1]))[row.inner]) - locked) / (
        n_trials - 1
    )
    # A row has about n independent tiles, so noise alone hardly ever reaches this.
    return float(np.sqrt(locked - by_chance)) if locked > (2 + 6 / row.n) * by_chance else 0.0
