"""Onsets on trigger channels."""

import numpy as np

from trialwise.core.types import Array

# Gaussian noise never strays this many median absolute deviations; a trigger pulse does.
_PULSE_DEVIATIONS = 15
# An 8-bit cable on a 16-bit port leaves the upper inputs floating high: 202 reads as 65482.
_UNUSED_BYTE = 0xFF00
_RESTING_SHARE = 0.7


def is_digital(values: Array) -> bool:
    """Whether a line holds whole numbers that mostly stay put. A converter's noise is whole numbers too."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    levels = np.append(values[changes], values[0])
    if len(changes) > max(values.size / 2, 100) or np.abs(levels).max() >= 2**53:
        return False
    return bool(np.allclose(levels, np.round(levels), rtol=1e-6, atol=0))


def code_onsets(codes: Array) -> dict[int, Array]:
    """The samples where a digital line takes each code. A code that it starts with is no event.

    The level at which the line rests is no code, nor are the bits that are high throughout.
    """
    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    levels, lengths = codes[starts], np.diff(starts, append=codes.size)
    if (levels[levels != 0] & _UNUSED_BYTE == _UNUSED_BYTE).all():
        levels = levels & ~_UNUSED_BYTE
    rest = _resting_level(levels, lengths)
    stuck = rest if rest > 0 and (levels & rest == rest).all() else 0
    onset = levels != rest
    onset[0] = False
    before, after = np.roll(levels, 1), np.append(levels[1:], rest)
    if onset.any() and np.median(lengths[onset]) >= 3:
        # The bits of a port do not all switch in the same sample.
        onset &= (lengths > 1) | ~(_within(levels, after) | _within(levels, before))
    # When a second code rides on a first, such as a button on a stimulus, its end does not repeat the first.
    if (levels == rest).any():
        riding = (levels[1:-1] != rest) & _within(levels[2:], levels[1:-1])
        onset[2:] &= ~(riding & (levels[2:] == levels[:-2]))
    found = levels[onset] & ~stuck
    return {int(code): starts[onset][found == code] for code in np.unique(found) if code != 0}


def _resting_level(levels: Array, lengths: Array) -> int:
    """Zero, unless the line never gets there and keeps returning to another level, where it mostly stays."""
    distinct, which = np.unique(levels, return_inverse=True)
    dwell = np.bincount(which, lengths)
    longest = dwell.argmax()
    rests = dwell[longest] > _RESTING_SHARE * dwell.sum() and np.mean(which == longest) > 0.3
    return int(distinct[longest]) if rests and np.mean(levels == 0) < 0.2 else 0


def _within(code: Array, other: Array) -> Array:
    """Whether all bits of one code are among those of the other."""
    return code & other == code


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
