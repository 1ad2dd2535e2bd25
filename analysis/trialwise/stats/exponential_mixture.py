"""One exponential against a mixture of two, fitted to a histogram of power.

Bins are four to an octave, and each is stood for by the mean of its samples. That keeps the likelihood close
to the samples' own however far the two states lie apart, and whatever the largest outlier.
"""

import numpy as np
from numba import njit

from trialwise.core.types import Array

_LOWEST_OCTAVE, _N_OCTAVES = -20, 36
# In units of the mean. These are the numbers whose float32 mantissa has only its two leading bits set.
BIN_EDGES = np.r_[
    np.outer(2.0 ** (_LOWEST_OCTAVE + np.arange(_N_OCTAVES)), [1, 1.25, 1.5, 1.75]).ravel(), 2.0**16
]
_N_BINS, _FIRST_CODE = 4 * _N_OCTAVES, 4 * (127 + _LOWEST_OCTAVE)
_TOLERANCE, _MOST_ROUNDS = 1e-8, 200
_SMALLEST_MEAN = 2.0**_LOWEST_OCTAVE


@njit(cache=True, nogil=True)
def histograms(power: Array) -> tuple[Array, Array]:
    """Of float32 rows with a mean of 1: each bin's share of the samples, and their mean."""
    shares, means = np.zeros((len(power), _N_BINS)), np.zeros((len(power), _N_BINS))
    for row, values in enumerate(power):
        codes = values.view(np.int32)
        for t in range(len(values)):
            place = min(max((codes[t] >> 21) - _FIRST_CODE, 0), _N_BINS - 1)
            shares[row, place] += 1
            means[row, place] += values[t]
    return shares / power.shape[1], means / np.maximum(shares, 1)


@njit(cache=True, nogil=True, error_model="numpy")
def fit_mixtures(shares: Array, means: Array) -> Array:
    """(row, 4): the gain in log likelihood a sample, the low state's weight, and both states' means."""
    out = np.empty((len(shares), 4))
    for row in range(len(shares)):
        filled = shares[row] > 0
        share, x = shares[row][filled], means[row][filled]
        mean = max((share * x).sum(), _SMALLEST_MEAN)
        single = -np.log(mean) - 1
        best, fit = single, (0.5, mean, mean)
        # A rare low state, an even split and rare bursts each have a peak of their own.
        for start in ((0.1, 0.03, 1.1), (0.5, 0.3, 1.7), (0.95, 0.8, 4.8)):
            likelihood, found = _climb(share, x, start)
            if likelihood > best:
                best, fit = likelihood, found
        weight, low, high = fit if fit[1] <= fit[2] else (1 - fit[0], fit[2], fit[1])
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = best - single, weight, low, high
    return out


Fit = tuple[float, float, float]


@njit(cache=True, nogil=True, error_model="numpy")
def _climb(share: Array, x: Array, fit: Fit) -> tuple[float, Fit]:
    """EM with squared extrapolation (SQUAREM), because plain EM crawls where the states nearly coincide."""
    reached = -np.inf
    for _ in range(_MOST_ROUNDS):
        once = _em_step(share, x, fit)
        twice = _em_step(share, x, once)
        a, b, c = _unbounded(fit), _unbounded(once), _unbounded(twice)
        stride = min(max(np.sqrt(((b - a) ** 2).sum() / (((c - 2 * b + a) ** 2).sum() + 1e-300)), 1.0), 64.0)
        far = np.clip(a + 2 * stride * (b - a) + stride**2 * (c - 2 * b + a), -14, 14)
        fit = _em_step(share, x, (1 / (1 + np.exp(-far[0])), np.exp(far[1]), np.exp(far[2])))
        likelihood = _log_likelihood(share, x, fit)
        if not likelihood >= reached + _TOLERANCE:
            fit, likelihood = twice, _log_likelihood(share, x, twice)
            if not likelihood >= reached + _TOLERANCE:
                break
        reached = likelihood
    return likelihood, fit


@njit(cache=True, nogil=True, error_model="numpy")
def _unbounded(fit: Fit) -> Array:
    return np.array([np.log(fit[0] / (1 - fit[0])), np.log(fit[1]), np.log(fit[2])])


@njit(cache=True, nogil=True, error_model="numpy")
def _em_step(share: Array, x: Array, fit: Fit) -> Fit:
    weight, first, second = fit
    odds, decay = (1 - weight) * first / (weight * second), 1 / first - 1 / second
    mass = moment = total = 0.0
    for k in range(len(x)):
        in_first = share[k] / (1 + odds * np.exp(min(decay * x[k], 600.0)))
        mass += in_first
        moment += in_first * x[k]
        total += share[k] * x[k]
    mass = min(max(mass, 1e-9), 1 - 1e-9)
    return mass, max(moment / mass, _SMALLEST_MEAN), max((total - moment) / (1 - mass), _SMALLEST_MEAN)


@njit(cache=True, nogil=True, error_model="numpy")
def _log_likelihood(share: Array, x: Array, fit: Fit) -> float:
    weight, first, second = fit
    first_peak, second_peak, total = np.log(weight / first), np.log((1 - weight) / second), 0.0
    for k in range(len(x)):
        total += share[k] * np.logaddexp(first_peak - x[k] / first, second_peak - x[k] / second)
    return total


def effective_samples(power: Array, per_independent: float) -> Array:
    """How many independent samples each row is worth. White noise has `per_independent` for each.

    A rhythm that is narrower than the filter is worth fewer, which shows in the spread of block means. The
    evidence for a mixture lies in the square of the power, which forgets about twice as fast as the power.
    """
    n = power.shape[1]
    by_filter, block = n / per_independent, round(10 * per_independent)
    if n // block < 8:
        return np.full(len(power), by_filter)
    block_means = power[:, : n // block * block].reshape(len(power), -1, block).mean(axis=-1)
    spread = np.maximum(block_means.var(axis=1, ddof=1, dtype=float), 1e-30)
    variance = np.einsum("ct,ct->c", power, power) / n - 1
    return np.clip(2 * n / block * variance / spread, n / block, by_filter)
