"""Onsets on trigger channels."""

import numpy as np

from trialwise.core.types import Array

# Gaussian noise never strays this many median absolute deviations; a trigger pulse does.
_PULSE_DEVIATIONS = 15


def code_onsets(codes: Array) -> dict[int, Array]:
    """The samples where a digital line takes each non-zero code. Bits that are always high are idle."""
    if np.unique(codes[:: max(1, codes.size // 100_000)]).size > 1 and codes.min() > 0:
        codes = codes & ~np.bitwise_and.reduce(codes)
    changes = np.flatnonzero(np.diff(codes)) + 1
    values = codes[changes]
    return {int(code): changes[values == code] for code in np.unique(values) if code != 0}


def pulse_onsets(values: Array, threshold: float | None = None) -> Array:
    """The first sample of each pulse that leaves the resting level and crosses the threshold.

    Pulses may point either way. The default threshold is half way to the largest one. The signal must fall
    half way back before the next pulse counts, so that a noisy edge gives one event.
    """
    spread = values[:: max(1, values.size // 200_000)]
    rest = np.nanmedian(spread)
    if threshold is None:
        extreme = max(np.nanmax(values) - rest, np.nanmin(values) - rest, key=abs)
        if abs(extreme) <= _PULSE_DEVIATIONS * np.nanmedian(np.abs(spread - rest)):
            return np.array([], dtype=np.int64)
        threshold = rest + extreme / 2
    height = abs(threshold - rest)
    excursion = (values - rest) * (1 if threshold >= rest else -1)
    above = excursion > height
    decided = np.flatnonzero(above | (excursion <= height / 2))
    state = above[decided]
    return decided[1:][state[1:] & ~state[:-1]]
