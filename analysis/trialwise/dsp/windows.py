"""Time windows as samples. A window holds its start and not its end."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trialwise.core.types import Array, Span

_ROUNDING = 1e-6  # of a sample: 0.015 * 20000 must be sample 300 however it rounds


def sample_range(window: Span, sfreq: float) -> range:
    """The offsets from time zero of the samples in a window."""
    return range(*(math.ceil(edge * sfreq - _ROUNDING) for edge in window))


def time_slice(times: Array, window: Span) -> slice:
    """The part of an evenly spaced time axis that lies in a window."""
    start, stop = np.searchsorted(times, np.array(window) - _ROUNDING * (times[1] - times[0]))
    return slice(int(start), int(stop))


def cut(signal: Array, onsets: Array, offsets: range) -> Array:
    """(trial, time): a copy of the samples at `offsets` from each onset."""
    return sliding_window_view(signal, len(offsets))[onsets + offsets.start]


def fits_a_span(onsets: Array, offsets: range, spans: Array) -> Array:
    """Whether each trial lies whole inside one of the sorted (start, stop) spans."""
    span = np.searchsorted(spans[:, 0], onsets + offsets.start, side="right") - 1
    return (span >= 0) & (onsets + offsets.stop <= spans[span, 1])


def rms(trials: Array) -> Array:
    return np.sqrt(np.mean(np.square(trials), axis=-1))
