"""Mains interference, removed by subtracting the sine waves that a long DFT finds (Schoffelen et al., 2005).

Over 10 s the notch is 0.1 Hz wide, and unlike a filter it does not ring.
"""

from functools import lru_cache

import numpy as np
from scipy.signal import welch

from trialwise.core.types import Array

DFT_SECONDS = 10.0
MAINS = (50.0, 60.0)
_STANDS_OUT = 3.0  # times the power of the neighbouring frequencies


def remove_line_noise(
    samples: Array, sfreq: float, frequency: float, *, n_harmonics: int = 3, seconds: float = DFT_SECONDS
) -> Array:
    """A copy of continuous (..., time) samples without `frequency` and its multiples below Nyquist.

    The mains drift, so each half of `seconds` is cleaned by the estimate from the `seconds` around it.
    """
    n_times, step = samples.shape[-1], max(1, round(seconds * sfreq / 2))
    cleaned = np.empty(samples.shape)
    for first in range(0, n_times, step):
        last = min(first + step, n_times)
        start, stop = surrounding(first, last, (0, n_times), round(seconds * sfreq))
        part = slice(first - start, last - start)
        cleaned[..., first:last] = cleaned_part(samples[..., start:stop], part, sfreq, frequency, n_harmonics)
    return cleaned


def surrounding(first: int, last: int, limits: tuple[int, int], length: int) -> tuple[int, int]:
    """`length` samples with `first:last` in the middle, shifted or shortened to stay within `limits`."""
    length = min(max(length, last - first), limits[1] - limits[0])
    start = min(max((first + last - length) // 2, limits[0]), limits[1] - length)
    return start, start + length


def cleaned_part(samples: Array, part: slice, sfreq: float, frequency: float, n_harmonics: int) -> Array:
    """`samples[..., part]`, less the sine waves that fit all of the samples."""
    waves, estimator = _waves(samples.shape[-1], sfreq, frequency, n_harmonics)
    return samples[..., part] - (samples @ estimator) @ waves[:, part]


@lru_cache(maxsize=4)
def _waves(n_times: int, sfreq: float, frequency: float, n_harmonics: int) -> tuple[Array, Array]:
    """(wave, time), and the (time, wave) matrix that gives their amplitudes.

    Over whole cycles, least squares is the DFT. Otherwise it still keeps an offset from leaking in.
    """
    harmonics = frequency * np.arange(1, n_harmonics + 1)
    # Less than two cycles cannot be told from the signal.
    usable = (harmonics < sfreq / 2) & (n_times * frequency >= 2 * sfreq)
    angles = 2 * np.pi * np.outer(harmonics[usable], np.arange(n_times) / sfreq)
    design = np.vstack([np.cos(angles), np.sin(angles), np.ones((1, n_times))])
    estimator = design.T @ np.linalg.pinv(design @ design.T, hermitian=True)
    return design[:-1], np.ascontiguousarray(estimator[:, :-1])


def find_line_frequency(samples: Array, sfreq: float) -> float | None:
    """50 or 60 Hz, whichever stands out more in (..., channel, time) samples. None if neither does."""
    frequencies, power = welch(samples, sfreq, nperseg=min(samples.shape[-1], round(2 * sfreq)))
    power = power.reshape(-1, *power.shape[-2:]).mean(axis=0)
    prominence = {}
    for mains in MAINS:
        distance = np.abs(frequencies - mains)
        around = (distance > 1.5 * frequencies[1]) & (distance < 5 + 2 * frequencies[1])
        if mains < sfreq / 2 and around.any():
            floor = np.median(power[:, around], axis=1)
            prominence[mains] = (power[floor > 0, distance.argmin()] / floor[floor > 0]).max(initial=0)
    best = max(prominence, key=prominence.__getitem__, default=None)
    return best if best is not None and prominence[best] > _STANDS_OUT else None
