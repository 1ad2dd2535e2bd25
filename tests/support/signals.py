"""Small recordings for the resting-state tests, and MNE's wavelet transform to compare with."""

import mne
import numpy as np
from mne.time_frequency import tfr_array_morlet

SFREQ = 200.0


def noise(n_channels, duration, seed=0):
    return np.random.default_rng(seed).standard_normal((n_channels, round(duration * SFREQ)))


def as_raw(samples, names=None, kind="eeg"):
    return mne.io.RawArray(samples, mne.create_info(names or len(samples), SFREQ, kind), verbose="error")


def as_epochs(samples, length, padding=0.0):
    """Consecutive epochs, each with real samples as padding."""
    core, pad = round(length * SFREQ), round(padding * SFREQ)
    starts = np.arange(pad, samples.shape[1] - core - pad + 1, core)
    pieces = np.array([samples[:, start - pad : start + core + pad] for start in starts])
    events = np.column_stack([starts, 0 * starts, 0 * starts + 1])
    return mne.EpochsArray(pieces, as_raw(samples).info, events, tmin=-padding, verbose="error")


def wandering_phase(frequency, duration, seed=0):
    steps = frequency + 2 * noise(1, duration, seed + 1000)[0]
    return 2 * np.pi * np.cumsum(steps) / SFREQ


def morlet(samples, frequency):
    """At the full rate, without three standard deviations of the wavelet at each end."""
    edge = int(np.ceil(3 * 5 / (2 * np.pi * frequency) * SFREQ))
    return tfr_array_morlet(samples[np.newaxis], SFREQ, [frequency], 5, verbose="error")[0, :, 0, edge:-edge]
