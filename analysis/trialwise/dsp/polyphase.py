"""`scipy.signal.resample_poly` as a matrix product, which is several times faster on many channels."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import firwin, resample_poly

from trialwise.core.types import Array

_BLOCK = 32  # output samples from one product
_REACH = 10  # output samples that SciPy's filter reaches to each side
_LARGEST = 500_000  # numerator times denominator; beyond it the matrix is too large to gain anything


def coarse_rate_ratio(sfreq: float, target: float) -> Fraction:
    """`target` over `sfreq` in small numbers, because the matrix of `downsample` grows with them.

    The odd rates of some systems are met to two parts in 100,000.
    """
    exact = Fraction(target / sfreq)
    coarse = exact.limit_denominator(max(500, round(4 * sfreq / target)))
    return coarse if abs(coarse / exact - 1) <= 2e-5 else exact.limit_denominator(50_000)


def downsample(samples: Array, ratio: Fraction, dtype: type = np.float32) -> Array:
    """(channel, time) at `ratio` times the rate. Both ends are continued by their last value."""
    samples, (up, down) = samples.astype(dtype), ratio.as_integer_ratio()
    if ratio == 1:
        return samples
    if up * down > _LARGEST:
        return resample_poly(samples, up, down, axis=1, padtype="edge")
    operator, stride, halo = _block_operator(up, down, dtype)
    n_times = samples.shape[1]
    padded = np.pad(samples, ((0, 0), (halo, halo + -n_times % stride)), mode="edge")
    blocks = sliding_window_view(padded, len(operator), axis=1)[:, ::stride]
    resampled = (blocks.reshape(-1, len(operator)) @ operator).reshape(len(samples), -1)
    return resampled[:, : -(-n_times * up // down)]


@lru_cache(maxsize=4)
def _block_operator(up: int, down: int, dtype: type) -> tuple[Array, int, int]:
    """The response of one block of output to its input, and to a halo of input on each side."""
    periods, halo, middle = -(-_BLOCK // up), -(-_REACH * down // up), _REACH * down
    taps = np.r_[0, up * firwin(2 * middle + 1, 1 / down, window=("kaiser", 5.0)), 0]
    lags = down * np.arange(periods * up) - up * np.arange(-halo, periods * down + halo)[:, np.newaxis]
    return taps.take(lags + middle + 1, mode="clip").astype(dtype), periods * down, halo
