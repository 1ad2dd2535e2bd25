"""Does coherence or power follow a predictor over windows? The null rotates each trial's own windows.

That keeps what makes other nulls wrong: the overlap of neighbouring windows, the differences between trials,
and the number of trials in each window.

A row of `moments` is one window of one trial, at one frequency, with the rows in order of trial and window.
Its columns are the real and imaginary cross-spectra of each sensor's components, then each sensor's power,
then the reference's.
"""

import numba
import numpy as np

from trialwise.core.types import Array
from trialwise.stats.pvalues import max_statistic_p

_DRAWS_AT_ONCE = 8  # their sums stay in the first-level cache


def random_turns(n_draws: int, n_trials: int, seed: list[int]) -> Array:
    """(1 + draw, trial), in 65,536ths of a full turn. The first row turns nothing: it is the observation."""
    turns = np.random.default_rng(seed).integers(1 << 16, size=(1 + n_draws, n_trials), dtype=np.uint16)
    turns[0] = 0
    return turns


def rotated_sums(
    moments: Array, trials: Array, windows: Array, turns: Array, weights: Array, n_sensors: int, n_tapers: int
) -> Array:
    """(turn, 2): debiased squared coherence and mean power, averaged over sensors and summed with `weights`.

    `trials` and `windows` say where each row belongs; `n_tapers` is that of one row.
    """
    lengths = np.bincount(trials, minlength=turns.shape[1])
    firsts = np.cumsum(lengths) - lengths
    places = np.arange(len(trials)) + firsts[trials]
    # With each trial's rows laid out twice, any rotation of them is one contiguous stretch.
    doubled = np.empty((2 * len(moments), moments.shape[1]), dtype=np.float32)
    doubled[places] = doubled[places + lengths[trials]] = moments
    starts = np.flatnonzero(np.r_[True, (np.diff(trials) != 0) | (np.diff(windows) != 1)])
    sizes = np.diff(np.r_[starts, len(trials)])
    runs = np.column_stack([trials[starts], lengths[trials[starts]], places[starts], windows[starts], sizes])
    counts = np.bincount(windows, minlength=len(weights))
    return _rotated_sums(doubled, runs, turns, weights, counts, n_sensors, n_tapers)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _rotated_sums(
    doubled: Array, runs: Array, turns: Array, weights: Array, counts: Array, n_sensors: int, n_tapers: int
) -> Array:
    """A run is a trial's consecutive windows. Unsigned indices spare the checks that would prevent SIMD."""
    width, source = doubled.shape[1], doubled.ravel()
    stride = len(weights) * width
    sums = np.empty(_DRAWS_AT_ONCE * stride, dtype=np.float32)
    result = np.empty((len(turns), 2))
    for first in range(0, len(turns), _DRAWS_AT_ONCE):
        n_draws = min(_DRAWS_AT_ONCE, len(turns) - first)
        sums[:] = 0
        for run in range(len(runs)):
            trial, length, place, window = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
            size = np.uint64(runs[run, 4] * width)
            for draw in range(n_draws):
                read = np.uint64((place + (turns[first + draw, trial] * length >> 16)) * width)
                write = np.uint64(draw * stride + window * width)
                for step in range(size):
                    sums[write + step] += source[read + step]
        for draw in range(n_draws):
            pooled = sums[draw * stride : (draw + 1) * stride].reshape(len(weights), width)
            result[first + draw] = _weighted(pooled, weights, counts, n_sensors, n_tapers)
    return result


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _weighted(
    pooled: Array, weights: Array, counts: Array, n_sensors: int, n_tapers: int
) -> tuple[float, float]:
    n_cross = pooled.shape[1] - n_sensors - 1
    per_sensor = n_cross // n_sensors
    coherence = power = 0.0
    for window in range(len(weights)):
        if weights[window] == 0:
            continue
        ratios = total = 0.0
        for sensor in range(n_sensors):
            shared, own = 0.0, pooled[window, np.uint64(n_cross + sensor)]
            for column in range(0, per_sensor, 2):
                real = np.uint64(sensor * per_sensor + column)
                shared += pooled[window, real] ** 2 + pooled[window, real + np.uint64(1)] ** 2
            ratios += shared / (own + 1e-30)
            total += own
        k = counts[window] * n_tapers
        squared = ratios / (n_sensors * pooled[window, n_cross + n_sensors] + 1e-30)
        coherence += weights[window] * (k * squared - 1) / (k - 1)
        power += weights[window] * total / (n_sensors * counts[window])
    return coherence, power


def family_wise(statistics: Array) -> Array:
    """The two-sided p of the first row of (1 + draw, frequency), with each frequency standardised."""
    spread = statistics.std(axis=0)
    scores = (statistics - statistics.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return max_statistic_p(np.abs(scores[1:]).max(axis=1), np.abs(scores[0]))
