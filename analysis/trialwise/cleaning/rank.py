"""How many independent signals the channels hold."""

import numpy as np

from trialwise.core.types import Array

# Of the largest singular value. Storage as float32 leaves about 1e-7 in a dimension that was removed.
_TOLERANCE = 2e-6


def scatter(data: Array) -> Array:
    """(channel, channel): the mean product of (channel, time) or (trial, channel, time) data."""
    trials = data if data.ndim == 3 else data[np.newaxis]
    total = np.zeros((trials.shape[1],) * 2)
    for trial in trials:
        precise = trial.astype(float, copy=False)
        total += precise @ precise.T
    return total / (len(trials) * trials.shape[2])


def principal_axes(covariance: Array) -> tuple[Array, Array]:
    """The variances that are more than rounding, largest first, and their (channel, axis) directions."""
    variances, axes = np.linalg.eigh(covariance)
    real = variances > max(variances[-1], 0) * _TOLERANCE**2
    return variances[real][::-1], axes[:, real][:, ::-1]


def data_rank(data: Array) -> int:
    """It sees through float32 storage to the dimensions lost to a reference, ICA or interpolation."""
    return len(principal_axes(scatter(data))[0])


def average_referenced(data: Array, axis: int = -2) -> Array:
    return data - data.mean(axis=axis, keepdims=True)
