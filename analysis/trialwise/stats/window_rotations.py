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

_DRAWS_AT_ONCE = 32  # their sums stay in the cache
_GROUPING_ROUNDS = 3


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
    stops = windows[starts] + np.diff(np.r_[starts, len(trials)])
    owners = trials[starts]
    runs = np.column_stack(
        [windows[starts], stops, owners, lengths[owners], places[starts] - windows[starts]]
    )
    counts = np.bincount(windows, minlength=len(weights))
    return _rotated_sums(doubled, *_in_fours(runs), turns, weights, counts, n_sensors, n_tapers)


def _in_fours(runs: Array) -> tuple[Array, Array]:
    """(four, member, field) of runs that are cut to the same windows, and the pieces that are left over.

    A run is consecutive windows of a trial: its first and end window, its trial, that trial's number of rows,
    and its row less its window. Adding four at once spares three quarters of the writes to memory.
    """
    found = []
    for _ in range(_GROUPING_ROUNDS):
        runs = runs[np.lexsort((runs[:, 1], runs[:, 0]))]
        fours, rest = runs[: len(runs) // 4 * 4].reshape(-1, 4, 5), runs[len(runs) // 4 * 4 :]
        start, stop = fours[:, :, :1].max(axis=1), fours[:, :, 1:2].min(axis=1)
        overlap = (start < stop)[:, 0]
        shared, before, after = (fours[overlap] for _ in range(3))
        shared[:, :, 0] = before[:, :, 1] = start[overlap]
        shared[:, :, 1] = after[:, :, 0] = stop[overlap]
        found.append(shared)
        runs = np.vstack([rest, *(part.reshape(-1, 5) for part in (before, after, fours[~overlap]))])
        runs = runs[runs[:, 0] < runs[:, 1]]
    return np.concatenate(found), runs


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _rotated_sums(
    doubled: Array,
    fours: Array,
    singles: Array,
    turns: Array,
    weights: Array,
    counts: Array,
    n_sensors: int,
    n_tapers: int,
) -> Array:
    """Unsigned indices spare the checks that would prevent SIMD."""
    width, source = doubled.shape[1], doubled.ravel()
    stride = len(weights) * width
    sums = np.empty((_DRAWS_AT_ONCE, len(weights), width), dtype=np.float32)
    flat, result = sums.ravel(), np.empty((len(turns), 2))
    reads = np.empty((4, _DRAWS_AT_ONCE), dtype=np.uint64)
    for first in range(0, len(turns), _DRAWS_AT_ONCE):
        block = turns[first : first + _DRAWS_AT_ONCE]
        flat[:] = 0
        for four in fours:
            for member in range(4):
                _place_reads(four[member], block, width, reads[member])
            start, size = four[0, 0] * width, np.uint64((four[0, 1] - four[0, 0]) * width)
            for draw in range(len(block)):
                a, b, c, d = reads[0, draw], reads[1, draw], reads[2, draw], reads[3, draw]
                write = np.uint64(draw * stride + start)
                for n in range(size):
                    flat[write + n] += source[a + n] + source[b + n] + source[c + n] + source[d + n]
        for run in singles:
            _place_reads(run, block, width, reads[0])
            start, size = run[0] * width, np.uint64((run[1] - run[0]) * width)
            for draw in range(len(block)):
                a, write = reads[0, draw], np.uint64(draw * stride + start)
                for n in range(size):
                    flat[write + n] += source[a + n]
        _weigh(sums[: len(block)], weights, counts, n_sensors, n_tapers, result[first:])
    return result


@numba.njit(cache=True, nogil=True)
def _place_reads(run: Array, turns: Array, width: int, reads: Array) -> None:
    row, trial, length = run[4] + run[0], np.uint64(run[2]), run[3]
    for draw in range(len(turns)):
        reads[draw] = (row + (turns[draw, trial] * length >> 16)) * width


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _weigh(sums: Array, weights: Array, counts: Array, n_sensors: int, n_tapers: int, result: Array) -> None:
    """One window at a time, with its sums turned so that the loops run along the draws."""
    n_draws, _, width = sums.shape
    n_cross, tiny = width - n_sensors - 1, np.float32(1e-20)
    columns = np.zeros((width, _DRAWS_AT_ONCE), dtype=np.float32)
    ratios, total = np.empty(_DRAWS_AT_ONCE, dtype=np.float32), np.empty(_DRAWS_AT_ONCE, dtype=np.float32)
    result[:n_draws] = 0
    for window in range(len(weights)):
        for draw in range(n_draws):
            for column in range(width):
                columns[column, draw] = sums[draw, window, column]
        ratios[:] = total[:] = 0
        for real in range(0, n_cross, 2):
            own = n_cross + real * n_sensors // n_cross
            for draw in range(_DRAWS_AT_ONCE):
                shared = columns[real, draw] ** 2 + columns[real + 1, draw] ** 2
                ratios[draw] += shared / (columns[own, draw] + tiny)
                total[draw] += columns[own, draw]
        k, weight = counts[window] * n_tapers, weights[window]
        of_coherence, of_power = weight / (k - 1), weight / (n_cross // 2 * counts[window])
        for draw in range(n_draws):
            squared = ratios[draw] / (np.float32(n_sensors) * columns[width - 1, draw] + tiny)
            result[draw, 0] += of_coherence * (k * squared - 1)
            result[draw, 1] += of_power * total[draw]


def family_wise(statistics: Array) -> Array:
    """The two-sided p of the first row of (1 + draw, frequency), with each frequency standardised."""
    spread = statistics.std(axis=0)
    scores = (statistics - statistics.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return max_statistic_p(np.abs(scores[1:]).max(axis=1), np.abs(scores[0]))
