"""Jumps, muscle bursts and blinks in a continuous recording, and the epochs that avoid them.

Stretches are rows of (start, stop) samples. `spans` are the continuous ones, which no filter leaves.
"""

from collections.abc import Iterable
from itertools import islice

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, iirnotch, sosfiltfilt

from trialwise.core.types import Array, Span
from trialwise.dsp.line_noise import MAINS

_MUSCLE_BAND, _LOWEST_MUSCLE, _MUSCLE_SMOOTHING = (110.0, 140.0), 30.0, 0.2
OCULAR_BAND = (1.0, 10.0)
_STEP_REACH, _NEARBY = 5, 10  # samples on each side of a jump
_NOTCH_WIDTH, _RINGING = 4.0, 0.1  # Hz, s


def runs(mask: Array) -> Array:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def covered(stretches: Array, n_times: int, margin: int = 0) -> Array:
    """The mask of these stretches, each widened by `margin`."""
    mask = np.zeros(n_times, dtype=bool)
    for start, stop in stretches:
        mask[max(start - margin, 0) : stop + margin] = True
    return mask


def without(spans: Array, mask: Array) -> Array:
    """What is left of the spans outside the mask. Spans that touch stay apart."""
    return np.vstack([np.empty((0, 2), int), *(start + runs(~mask[start:stop]) for start, stop in spans)])


def filtered(rows: Array, band: Span, sfreq: float, spans: Array, notches: Iterable[float] = ()) -> Array:
    """(..., time) through a zero-phase Butterworth band-pass, and zero outside the spans."""
    sections = butter(4, (band[0], min(band[1], 0.45 * sfreq)), "bandpass", fs=sfreq, output="sos")
    sections = np.vstack([sections, *(np.concatenate(iirnotch(f, f / _NOTCH_WIDTH, sfreq)) for f in notches)])
    out = np.zeros(rows.shape)
    for start, stop in spans:
        reach = min(stop - start - 1, round(3 * sfreq / band[0]))
        out[..., start:stop] = sosfiltfilt(sections, rows[..., start:stop], padlen=reach, padtype="even")
    return out


def robust_spread(values: Array) -> float:
    """The standard deviation of a Gaussian centred on zero with this median magnitude. Never zero."""
    some = values[:: max(1, len(values) // 20_000)]
    return float(1.4826 * np.median(np.abs(some)) or some.std() or np.inf)


def jumps(channels: Iterable[Array], spans: Array, n_times: int, threshold: float) -> Array:
    """Where a channel steps by `threshold` times its usual change, and stays there. A spike comes back."""
    inner = covered(spans - [0, 1], n_times - 1)
    found, around = np.zeros(n_times, dtype=bool), np.arange(_STEP_REACH)
    sides = np.outer([-1, 1], np.arange(1, _NEARBY))
    for samples in channels:
        changes = np.diff(samples)
        limit = threshold * robust_spread(changes[inner])
        places = np.flatnonzero(inner & (np.abs(changes) > limit))[:, np.newaxis]
        before, after = (
            np.median(samples.take(side, mode="clip"), axis=1)
            for side in (places - around, places + 1 + around)
        )
        # A muscle burst has large changes too, but for a while.
        nearby = np.median(np.abs(changes.take(places[..., np.newaxis] + sides, mode="clip")), axis=2).max(
            axis=1
        )
        found[places[np.abs(after - before) > np.maximum(limit, threshold / 2 * nearby), 0]] = True
    return runs(found)


def muscle_band(sfreq: float, lowpass: float) -> Span | None:
    """110–140 Hz, or the top of what was recorded. None if that is too low to tell muscle from brain."""
    top = min(_MUSCLE_BAND[1], 0.45 * sfreq, lowpass)
    low = min(_MUSCLE_BAND[0], 0.7 * top)
    return (low, top) if low >= _LOWEST_MUSCLE else None


def muscle_score(channels: Iterable[Array], n_times: int, band: Span, sfreq: float, spans: Array) -> Array:
    """The band's amplitude over all channels, as a multiple of its median."""
    total, inside, waiting = np.zeros(n_times), covered(spans, n_times), iter(channels)
    # Line noise waxes and wanes too.
    mains = [f for f in np.outer(MAINS, (1, 2)).flat if 0.9 * band[0] < f < min(1.1 * band[1], sfreq / 2)]
    while block := list(islice(waiting, 16)):
        for row in filtered(np.array(block), band, sfreq, spans, mains):
            total += np.square(row / robust_spread(row[inside]))
    # The filter rings at the ends of a span.
    total[covered(spans.reshape(-1, 1).repeat(2, axis=1), n_times, round(_RINGING * sfreq))] = 0
    power = uniform_filter1d(total, max(round(_MUSCLE_SMOOTHING * sfreq), 1)).clip(0)
    return np.sqrt(power / (np.median(power[inside]) or np.inf))


def ocular_score(rows: Array, sfreq: float, spans: Array) -> Array:
    """The rms over (channel, time) rows near the eyes, at 1–10 Hz, in robust standard deviations."""
    inside = covered(spans, rows.shape[1])
    scaled = [row / robust_spread(row[inside]) for row in filtered(rows, OCULAR_BAND, sfreq, spans)]
    return np.sqrt(np.mean(np.square(scaled), axis=0))


def epoch_starts(spans: Array, artefacts: Array, length: int, padding: int) -> Array:
    """Epochs end to end that miss the `artefacts` mask, with their padding inside one span."""
    inner = spans + np.array([padding, -padding])
    free = without(inner[inner[:, 1] > inner[:, 0]], artefacts)
    return np.concatenate([np.empty(0, int), *(np.arange(a, b - length + 1, length) for a, b in free)])
