"""The fsaverage inner skull that comes with MNE. Its MRI coordinates are MNI305, in metres."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import ConvexHull

from trialwise.core.types import Array

_FOLDER = Path(mne.__file__).parent / "data" / "fsaverage"
_INSIDE = 0.004  # m from the skull
# Any 642 first vertices of a subdivided icosahedron cover the whole surface.
_N_VERTICES = 642


@cache
def inner_skull() -> Array:
    surfaces = mne.read_bem_surfaces(_FOLDER / "fsaverage-inner_skull-bem.fif", verbose="error")
    return surfaces[0]["rr"][:_N_VERTICES]


@cache
def _mri_to_head() -> Array:
    return np.linalg.inv(mne.read_trans(_FOLDER / "fsaverage-trans.fif", verbose="error")["trans"])


def in_head_frame(points: Array) -> Array:
    return mne.transforms.apply_trans(_mri_to_head(), points)


def cubic_grid(low: Array, high: Array, spacing: float) -> Array:
    """Offset by half a step, so that no point lies on the midline or at the centre."""
    axes = [
        (np.arange(np.floor(start / spacing), np.ceil(stop / spacing)) + 0.5) * spacing
        for start, stop in zip(low, high, strict=True)
    ]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def template_grid(spacing: float) -> Array:
    skull = inner_skull()
    grid = cubic_grid(skull.min(axis=0), skull.max(axis=0), spacing)
    for *normal, offset in ConvexHull(skull).equations:
        grid = grid[grid @ normal + offset < -_INSIDE]
    return grid
