"""Stimulation pulses, found by the jump that they cause on many channels at once."""

import numpy as np

from trialwise.core.types import Array

# A pulse is this many times the usual step between samples. Blinks and muscle stay far below.
PULSE_RATIO = 30


def jumps(samples: Array) -> Array:
    """For each sample of (channel, time) after the first, the step that a quarter of the channels exceed.

    One popping electrode therefore does not count.
    """
    steps = np.nan_to_num(np.abs(np.diff(samples, axis=1)).astype(np.float32))
    place = (3 * len(steps) - 1) // 4
    return np.partition(steps, place, axis=0)[place]


def artifact_onsets(size: Array, dead_time: int) -> Array:
    """The first sample of each pulse, from the `jumps` of a whole recording."""
    usual = np.median(size[:: max(1, size.size // 200_000)])
    above = np.flatnonzero(size > PULSE_RATIO * usual)
    if not above.size:
        return above
    bursts = np.split(above, np.flatnonzero(np.diff(above) > dead_time) + 1)
    # The onset is judged against the burst's own peak, so that ringing before it does not shift it.
    return np.array([burst[np.argmax(size[burst] >= 0.1 * size[burst].max())] + 1 for burst in bursts])
