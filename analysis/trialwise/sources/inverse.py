"""From channels to sources: the minimum-norm estimate and the dipole scan."""

import numpy as np
from scipy.spatial import KDTree

from trialwise.cleaning.rank import principal_axes, scatter
from trialwise.core.types import Array

# Depth weighting lifts the amplitude of no source by more than this, as in Brainstorm and MNE.
_DEPTH_LIMIT = 10


def depth_prior(gain: Array, depth: float) -> Array:
    """Each source's prior variance: its power on the channels, to the power of minus `depth`."""
    power = np.square(gain).sum(axis=(0, 2))
    return np.maximum(power / power.max(), _DEPTH_LIMIT**-2.0) ** -depth


def whitening(matrix: Array, noise: Array, regularisation: float, floor: float = 0) -> Array:
    """(dimension, channel): makes the noise white, within the dimensions that a gain matrix reaches.

    `regularisation` times the mean noise variance, and the variance `floor`, are added to each of them.
    """
    reached = principal_axes(scatter(matrix))[1]
    within = reached.T @ noise @ reached
    added = regularisation * np.diag(within).mean() + floor
    variances, axes = principal_axes(within + added * np.eye(len(within)))
    return (reached @ axes / np.sqrt(variances)).T


def minimum_norm_kernel(gain: Array, prior: Array, noise: Array, regularisation: float, snr: float) -> Array:
    """(source, orientation, channel)."""
    matrix = gain.reshape(len(gain), -1)
    whitener = whitening(matrix, noise, regularisation)
    white = whitener @ matrix
    weighted = white * np.repeat(prior, gain.shape[2])
    signal = weighted @ white.T
    ridge = np.trace(signal) / len(signal) / snr**2
    kernel = weighted.T @ np.linalg.solve(signal + ridge * np.eye(len(signal)), whitener)
    return kernel.reshape(*gain.shape[1:], -1)


def amplitudes(kernel: Array, data: Array) -> Array:
    """(source, time) as float32: the signed current, or its magnitude over three orientations."""
    found = np.empty((len(kernel), data.shape[1]), np.float32)
    for first in range(0, len(kernel), 256):
        block = kernel[first : first + 256]
        currents = (block.reshape(-1, len(data)) @ data).reshape(*block.shape[:2], -1)
        found[first : first + 256] = (
            currents[:, 0] if block.shape[1] == 1 else np.linalg.norm(currents, axis=1)
        )
    return found


def dipole_bases(gain: Array) -> Array:
    """(orientation, channel, source): orthonormal maps that span what a dipole at each position can make."""
    bases = np.array(gain.transpose(2, 0, 1), order="C")
    # An orientation that adds nothing, as after a cleaning, must not be blown up from rounding.
    least = 1e-6 * np.sqrt(np.einsum("ocs,ocs->s", bases, bases))
    for place, basis in enumerate(bases):
        for earlier in bases[:place]:
            basis -= earlier * np.einsum("cs,cs->s", earlier, basis)
        length = np.sqrt(np.einsum("cs,cs->s", basis, basis))
        basis /= np.where(length > least, length, np.inf)
    return bases


def goodness_of_fit(bases: Array, data: Array) -> Array:
    """(time, source): the share of each (channel, time) map's power that one dipole there explains."""
    length = np.linalg.norm(data, axis=0)
    maps = (data / np.where(length > 0, length, 1)).T
    return np.minimum(np.square(maps @ bases).sum(axis=0), 1)


def nearest_sources(own: Array, common: Array) -> Array:
    """For each common position, the nearest own one once both brains have the same centre and extent."""

    def normalised(points: Array) -> Array:
        return (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-6)

    return KDTree(normalised(own)).query(normalised(common))[1]
