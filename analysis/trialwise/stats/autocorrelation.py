"""Autocorrelation across trials, for the recorded order and for shuffled ones.

Scores have mean square 1 over trials. `orders` is (draw, trial); each row lists the trials in one order.
"""

import numpy as np
from numba import njit
from scipy.stats import rankdata

from trialwise.core.types import Array
from trialwise.stats.draws import standardised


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
    nothing = np.zeros(n_times, dtype=np.float32)
    for draw in range(len(orders)):
        order, total, running = orders[draw], sums[draw], np.zeros(n_times, dtype=np.float32)
        for i in range(n_trials):
            new, old = scores[order[i]], scores[order[i - max_lag]] if i >= max_lag else nothing
            for time in range(n_times):
                total[time] += new[time] * running[time]
                running[time] += new[time] - old[time]
    return sums


@njit(cache=True, nogil=True, fastmath=True)
def autocorrelation(scores: Array, orders: Array, max_lag: int) -> Array:
    """(draw, time, lag) for lags from 1, each the mean over the pairs that exist."""
    n_trials, n_times = scores.shape
    by_time = np.ascontiguousarray(scores.T)
    acf = np.empty((len(orders), n_times, max_lag), dtype=np.float32)
    series = np.empty(n_trials, dtype=np.float32)
    for draw in range(len(orders)):
        for time in range(n_times):
            for i in range(n_trials):
                series[i] = by_time[time, orders[draw, i]]
            for lag in range(1, max_lag + 1):
                later, total = series[lag:], np.float32(0)
                for i in range(n_trials - lag):
                    total += series[i] * later[i]
                acf[draw, time, lag - 1] = total / (n_trials - lag)
    return acf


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
