"""`scipy.signal.resample_poly` as a matrix product, which is several times faster on many channels."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import resample_poly

from trialwise.core.types import Array

_BLOCK = 32  # output samples from one product
_REACH = 10  # output samples that SciPy's filter reaches to each side


def coarse_rate_ratio(sfreq: float, target: float) -> Fraction:
    """`target` over `sfreq` in small numbers, because the matrix of `downsample` grows with them.

    The odd rates of some systems are met to about a part in 100,000.
    """
    return Fraction(target / sfreq).limit_denominator(max(500, round(4 * sfreq / target)))


def downsample(samples: Array, ratio: Fraction) -> Array:
    """(channel, time) at `ratio` times the rate, as float32. Both ends are continued by their last value."""
    if ratio == 1:
        return samples.astype(np.float32)
    operator, stride, halo = _block_operator(ratio)
    n_times = samples.shape[1]
    padding = ((0, 0), (halo, halo + -n_times % stride))
    padded = np.pad(samples.astype(np.float32), padding, mode="edge")
    blocks = sliding_window_view(padded, len(operator), axis=1)[:, ::stride]
    resampled = (blocks.reshape(-1, len(operator)) @ operator).reshape(len(samples), -1)
    return resampled[:, : -(-n_times * ratio.numerator // ratio.denominator)]


@lru_cache(maxsize=4)
def _block_operator(ratio: Fraction) -> tuple[Array, int, int]:
    """The response of one block of output to its input, and to a halo of input on each side."""
    up, down = ratio.numerator, ratio.denominator
    periods, halo_periods = -(-_BLOCK // up), -(-_REACH // up)
    impulses = np.eye((periods + 2 * halo_periods) * down)
    responses = resample_poly(impulses, up, down, axis=1)[:, halo_periods * up :][:, : periods * up]
    return responses.astype(np.float32), periods * down, halo_periods * down
