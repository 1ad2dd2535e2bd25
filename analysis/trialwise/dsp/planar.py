"""Planar gradients of a field that was measured along the normals of a sensor array."""

import numpy as np

from trialwise.core.types import Array

_NEIGHBOURS = 6


def planar_operator(positions: Array, normals: Array) -> Array:
    """(sensor, 2, sensor), in 1/m: the field's slope along two tangents, fitted to the nearest neighbours."""
    operator = np.zeros((len(positions), 2, len(positions)))
    for sensor, (position, normal) in enumerate(zip(positions, normals, strict=True)):
        offsets = positions - position
        distances = np.linalg.norm(offsets, axis=1)
        others = np.flatnonzero(distances > 1e-4)
        nearest = others[np.argsort(distances[others], kind="stable")[:_NEIGHBOURS]]
        tangents = np.linalg.svd(normal[np.newaxis])[2][1:]
        # Far neighbours see more of the field's curvature, and count less.
        weights = distances[nearest] ** -2
        slopes = np.linalg.pinv(weights[:, np.newaxis] * offsets[nearest] @ tangents.T, rcond=0.05) * weights
        operator[sensor][:, nearest] = slopes
        operator[sensor, :, sensor] = -slopes.sum(axis=1)
    return operator
