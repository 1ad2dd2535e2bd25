"""Autocorrelation across trials, for the recorded order and for shuffled ones.

Scores have mean square 1 over trials. `orders` is (draw, trial); each row lists the trials in one order.
"""

import numpy as np
from numba import njit
from scipy.stats import rankdata

from trialwise.core.types import Array
from trialwise.stats.draws import standardised

# The work goes in pieces that stay in the processor's cache, so that its time grows only with the trials.
_TIMES_AT_ONCE, _TRIALS_AT_ONCE = 64, 2048


def rank_scores(amplitudes: Array) -> Array:
    """(trial, time) whose products give Spearman's correlation."""
    return np.ascontiguousarray(standardised(rankdata(np.ascontiguousarray(amplitudes.T), axis=1).T))


def circular_scores(phases: Array) -> Array:
    """(trial, time) whose products give the circular correlation."""
    mean_direction = np.arctan2(np.sin(phases).sum(axis=0), np.cos(phases).sum(axis=0))
    return np.ascontiguousarray(standardised(np.sin(phases - mean_direction)))


@njit(cache=True, nogil=True, fastmath=True)
def lag_sums(scores: Array, orders: Array, max_lag: int) -> Array:
    """(draw, time): the summed products of all trials up to `max_lag` apart.

    That is each trial times a running sum of those before it, at a cost that does not grow with the lag.
    """
    n_trials, n_times = scores.shape
    sums = np.zeros((len(orders), n_times), dtype=np.float32)
    for first in range(0, n_times, _TIMES_AT_ONCE):
        part = scores[:, first : first + _TIMES_AT_ONCE].copy()
        width = part.shape[1]
        nothing = np.zeros(width, dtype=np.float32)
        for draw in range(len(orders)):
            order, total, running = orders[draw], nothing.copy(), nothing.copy()
            for i in range(n_trials):
                new, old = part[order[i]], part[order[i - max_lag]] if i >= max_lag else nothing
                for time in range(width):
                    total[time] += new[time] * running[time]
                    running[time] += new[time] - old[time]
            sums[draw, first : first + width] = total
    return sums


@njit(cache=True, nogil=True, fastmath=True)
def autocorrelation(scores: Array, orders: Array, max_lag: int) -> Array:
    """(draw, time, lag) for lags from 1, each the mean over the pairs that exist."""
    n_trials, n_times = scores.shape
    by_time = np.ascontiguousarray(scores.T)
    # With room for lags to go four at a time, and zeros where a pair would reach past the last trial.
    sums = np.zeros((len(orders), n_times, max_lag + 3), dtype=np.float32)
    series = np.zeros(n_trials + max_lag + 4, dtype=np.float32)
    for time in range(n_times):
        row = by_time[time]
        for draw in range(len(orders)):
            order = orders[draw]
            for i in range(n_trials):
                series[i] = row[order[i]]
            for first in range(0, n_trials, _TRIALS_AT_ONCE):
                now = series[first : min(first + _TRIALS_AT_ONCE, n_trials)]
                for lag in range(0, max_lag, 4):
                    _add_four_lags(now, series[first + lag + 1 :], sums[draw, time, lag:])
    return sums[:, :, :max_lag] / (n_trials - np.arange(1, max_lag + 1)).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True)
def _add_four_lags(now: Array, later: Array, sums: Array) -> None:
    a = b = c = d = np.float32(0)
    for i in range(len(now)):
        a += now[i] * later[i]
        b += now[i] * later[i + 1]
        c += now[i] * later[i + 2]
        d += now[i] * later[i + 3]
    sums[0] += a
    sums[1] += b
    sums[2] += c
    sums[3] += d


def partial_autocorrelation(acf: Array) -> Array:
    """By the Levinson-Durbin recursion, from autocorrelations at lags from 1 along the last axis."""
    return _levinson_durbin(np.ascontiguousarray(acf.reshape(-1, acf.shape[-1]), dtype=float)).reshape(
        acf.shape
    )


@njit(cache=True, nogil=True, fastmath=True)
def _levinson_durbin(acf: Array) -> Array:
    partial = np.zeros_like(acf)
    weights, previous = np.empty(acf.shape[1]), np.empty(acf.shape[1])
    for row in range(len(acf)):
        unexplained = 1.0
        for lag in range(acf.shape[1]):
            residual = acf[row, lag]
            for j in range(lag):
                residual -= previous[j] * acf[row, lag - 1 - j]
            # From few trials, an estimate can ask for more than a perfect correlation. Nothing is left then.
            reflection = partial[row, lag] = min(1.0, max(-1.0, residual / unexplained))
            unexplained *= 1 - reflection**2
            if unexplained < 1e-12:
                break
            for j in range(lag):
                weights[j] = previous[j] - reflection * previous[lag - 1 - j]
            weights[lag] = reflection
            weights, previous = previous, weights
    return partial
