"""Does coherence or power follow a predictor over windows? The null reverses each trial's windows, or not.

That keeps the overlap of neighbouring windows, the differences between trials, and the number of trials in
each window. Rotating a trial would not do: it joins its two ends, which makes the null too narrow.
"""

import numpy as np

from trialwise.core.compiled import compiled
from trialwise.core.types import Array


class Reversals:
    """Debiased squared coherence and mean power, averaged over sensors, then summed over weighted windows.

    `moments` is (frequency, row, column). A row is one window of one trial, as `trials` and `windows` say;
    they are in order, and each trial has all windows up to its last. The columns are the real and imaginary
    cross-spectra of each sensor's components, each sensor's power, and the reference's, summed over
    `n_tapers`. `kept` is (frequency, row), and `weights` is (frequency, window).
    """

    def __init__(
        self,
        moments: Array,
        kept: Array,
        trials: Array,
        windows: Array,
        weights: Array,
        *,
        n_sensors: int,
        n_tapers: int,
    ) -> None:
        lengths = np.bincount(trials)
        self.n_trials, self._n_sensors, self._n_tapers = len(lengths), n_sensors, n_tapers
        # With the longest trials first, those that reach a window are always the first so many.
        self._longest_first = np.argsort(-lengths, kind="stable")
        by_window = np.lexsort((np.argsort(self._longest_first)[trials], windows))
        borders = np.r_[0, np.cumsum(np.bincount(windows))]
        changes = np.zeros((len(trials), len(moments), moments.shape[2]), dtype=np.float32)
        self._observed = np.empty((len(borders) - 1, *changes.shape[1:]), dtype=np.float32)
        for frequency, (own, rows) in enumerate(zip(moments, kept, strict=True)):
            changes[rows, frequency] = own[rows][_reversed_order(trials[rows])] - own[rows]
            ordered = (own * rows[:, np.newaxis])[by_window]
            self._observed[:, frequency] = np.add.reduceat(ordered, borders[:-1], dtype=float)
        self._changes = np.split(changes[by_window].reshape(len(trials), -1), borders[1:-1])
        self._counts = np.add.reduceat(kept.T[by_window], borders[:-1], dtype=int)
        self._weights = np.ascontiguousarray(weights.T)

    def sums(self, reverse: Array) -> Array:
        """(draw, frequency, 2), where (draw, trial) `reverse` says which trials run backwards."""
        flips = np.ascontiguousarray(reverse.T[self._longest_first], dtype=np.float32)
        result = np.zeros((2, self._observed.shape[1], len(reverse)))
        for window, changes in enumerate(self._changes):
            moved = (changes.T @ flips[: len(changes)]).reshape(*self._observed.shape[1:], -1)
            of_window = self._observed[window], self._weights[window], self._counts[window]
            _add_window(moved, *of_window, self._n_sensors, self._n_tapers, result)
        return result.T


def _reversed_order(trials: Array) -> Array:
    counts = np.bincount(trials)
    return (2 * np.cumsum(counts) - counts - 1)[trials] - np.arange(len(trials))


@compiled(fastmath=True, error_model="numpy")
def _add_window(
    moved: Array, observed: Array, weights: Array, counts: Array, n_sensors: int, n_tapers: int, result: Array
) -> None:
    """`observed` plus `moved` are one window's sums, as (frequency, column, draw)."""
    n_frequencies, width, n_draws = moved.shape
    n_cross, tiny = width - n_sensors - 1, np.float32(1e-20)
    ratios, total = np.empty(n_draws, dtype=np.float32), np.empty(n_draws, dtype=np.float32)
    for f in range(n_frequencies):
        ratios[:] = total[:] = 0
        for column in range(0, n_cross, 2):
            own = n_cross + column * n_sensors // n_cross
            real, imaginary, power = moved[f, column], moved[f, column + 1], moved[f, own]
            real_0, imaginary_0, power_0 = observed[f, column], observed[f, column + 1], observed[f, own]
            for draw in range(n_draws):
                a, b, c = real_0 + real[draw], imaginary_0 + imaginary[draw], power_0 + power[draw]
                ratios[draw] += (a * a + b * b) / (c + tiny)
                total[draw] += c
        k, reference, reference_0 = counts[f] * n_tapers, moved[f, width - 1], observed[f, width - 1]
        of_coherence, of_power = weights[f] / (k - 1), weights[f] / (n_cross // 2 * counts[f])
        for draw in range(n_draws):
            squared = ratios[draw] / (np.float32(n_sensors) * (reference_0 + reference[draw]) + tiny)
            result[0, f, draw] += of_coherence * (k * squared - 1)
            result[1, f, draw] += of_power * total[draw]
