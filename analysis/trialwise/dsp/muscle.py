"""What the muscle does: the EMG's amplitude, and the moment at which a held force changes."""

import numpy as np
from scipy.fft import ifft, next_fast_len, rfft, rfftfreq

from trialwise.core.types import Array

_HIGH_PASS = 10.0  # Hz
_DEVIATES, _RESPONDS = 2.0, 5.0  # standard deviations of the held force


def emg_envelope(emg: Array, sfreq: float) -> Array:
    """The magnitude of the analytic signal after a 10 Hz high-pass, both from one FFT.

    The gain is that of a fourth-order Butterworth filter, run forward and backward.
    """
    padding = round(sfreq / 4)
    length = next_fast_len(len(emg) + 2 * padding)
    padded = np.pad(emg - emg.mean(), (padding, length - len(emg) - padding), mode="reflect")
    rise = (rfftfreq(length, 1 / sfreq) / _HIGH_PASS) ** 8
    return np.abs(ifft(rfft(padded) * (2 * rise / (1 + rise)), length)[padding : padding + len(emg)])


def force_onset(held: Array, after: Array) -> float:
    """The sample of `after` from which the force stays two standard deviations from the `held` force.

    Noise alone crosses that line in one sample of twenty. So the crossing that counts is the last before the
    force is clearly gone, half way to its extreme. NaN if it never is.
    """
    if len(held) < 2 or not len(after) or not (np.isfinite(held).all() and np.isfinite(after).all()):
        return np.nan
    distance, spread = np.abs(after - held.mean()), held.std()
    if distance.max() <= _RESPONDS * spread + 1e-9 * np.abs(held).max():
        return np.nan
    gone = int(np.argmax(distance > max(_RESPONDS * spread, distance.max() / 2)))
    within = np.flatnonzero(distance[:gone] <= _DEVIATES * spread + 1e-9 * distance.max())
    return float(within[-1] + 1) if within.size else 0.0
