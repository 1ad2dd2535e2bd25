"""Detrended fluctuation. Prefix sums give any window's residual about its line in constant time."""

import numpy as np
from numba import njit

from trialwise.core.types import Array
from trialwise.dsp.band_filters import Band

# Sums over a whole record would drown a short window's residual in rounding. So windows are taken in tiers
# by size, and the sums start afresh after a few of a tier's longest.
_FIRST_TIER, _TIER_RATIO, _LONGEST_PER_BLOCK = 4096, 128, 8


@njit(cache=True, nogil=True, error_model="numpy")
def fluctuations(envelopes: Array, runs: Array, sizes: Array, steps: Array) -> Array:
    """(channel, size): the mean over windows of the profile's rms residual, relative to the mean envelope.

    `sizes` rise. Windows start every `steps` samples and stay inside the (start, stop) rows of `runs`.
    """
    out = np.empty((len(envelopes), len(sizes)))
    longest = (runs[:, 1] - runs[:, 0]).max()
    sums = np.zeros((min(longest, (_LONGEST_PER_BLOCK + 1) * sizes[-1]) + 1, 3))
    for row, envelope in enumerate(envelopes):
        totals, counts = np.zeros(len(sizes)), np.zeros(len(sizes))
        mean = sum([_total(envelope[start:stop]) for start, stop in runs]) / (runs[:, 1] - runs[:, 0]).sum()
        first, tier = 0, _FIRST_TIER
        while first < len(sizes):
            last = np.searchsorted(sizes, tier, side="right")
            for start, stop in runs[: len(runs) if last > first else 0]:
                block = _LONGEST_PER_BLOCK * sizes[last - 1]
                for origin in range(0, stop - start, block):
                    piece = envelope[start + origin : min(start + origin + block + sizes[last - 1], stop)]
                    _prefix_sums(piece, mean, sums)
                    for k in range(first, last):
                        starts = range(-origin % steps[k], min(block, len(piece) - sizes[k] + 1), steps[k])
                        totals[k] += _summed_residuals(sums, starts.start, starts.stop, steps[k], sizes[k])
                        counts[k] += len(starts)
            first, tier = last, tier * _TIER_RATIO
        out[row] = totals / counts / mean
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _total(values: Array) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total


@njit(cache=True, nogil=True)
def _prefix_sums(piece: Array, mean: float, sums: Array) -> None:
    y = plain = timed = squared = 0.0
    for t in range(len(piece)):
        y += piece[t] - mean
        plain += y
        timed += t * y
        squared += y * y
        sums[t + 1, 0], sums[t + 1, 1], sums[t + 1, 2] = plain, timed, squared


@njit(cache=True, nogil=True)
def _summed_residuals(sums: Array, first: int, stop: int, step: int, size: int) -> float:
    per_sample, per_spread, total = 1 / size, 12 / (size * (float(size) ** 2 - 1)), 0.0
    for start in range(first, stop, step):
        plain = sums[start + size, 0] - sums[start, 0]
        tilt = sums[start + size, 1] - sums[start, 1] - (start + (size - 1) / 2) * plain
        squared = sums[start + size, 2] - sums[start, 2]
        total += np.sqrt(max(squared - plain * plain * per_sample - tilt * tilt * per_spread, 0.0))
    return total * np.sqrt(per_sample)


def noise_exponent(band: Band, windows: Array) -> float:
    """The exponent that the filter alone gives to white noise over these windows, in a long record."""
    lags = (np.arange(200) + 0.5) / 200 * 3 * band.edge
    # The envelope's autocorrelation is close to the power's. The polynomial is what detrending keeps.
    x = np.minimum(lags / windows[:, np.newaxis], 1)
    variances = windows * (
        (1 / 15 - x / 2 + x**2 - 2 * x**3 / 3 + x**5 / 10) @ band.noise_correlation(lags) ** 2
    )
    return float(np.polyfit(np.log(windows), np.log(variances) / 2, 1)[0])
