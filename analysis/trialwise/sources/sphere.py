"""The EEG of dipoles in concentric spheres, by the exact Legendre series."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from trialwise.core.compiled import compiled
from trialwise.core.errors import InputError, listing
from trialwise.core.types import Array
from trialwise.sources.leadfield import LeadField

_N_TERMS = 160
_USUAL_HEAD = np.array([0.0, 0.015, 0.04]), 0.095
# In head radii: TESA's layer of sources, the layer that stands for the cortex, and the lowest source.
_OUTER_LAYER, _CORTEX, _FLOOR = 76 / 88, 0.76, -0.45
_GRID_STEP = 0.052  # head radii; the grid then ends about 15 mm below the scalp, as the cortex does
_N_RADIAL, _N_CORTEX, _N_VOLUME = 5000, 2000, 15_000

Sources = Literal["radial", "cortex", "volume"]


@dataclass(frozen=True)
class Shells:
    """From the brain outwards. Radii are relative to the scalp's; conductivities are in S/m."""

    radii: tuple[float, ...] = (81 / 88, 85 / 88, 1.0)
    conductivities: tuple[float, ...] = (0.33, 0.33 * 0.0125, 0.33)

    def gains(self) -> Array:
        """The scalp potential of each order n, for a unit source term, by matching the shells inwards."""
        n = np.arange(1.0, _N_TERMS + 1)
        potential, current = np.ones_like(n), np.zeros_like(n)  # no current leaves the scalp
        for outer, inner, sigma in zip(
            self.radii[:0:-1], self.radii[-2::-1], self.conductivities[:0:-1], strict=True
        ):
            falling = (n * potential - current / sigma) / (2 * n + 1)
            rising, falling = (
                (potential - falling) * (inner / outer) ** n,
                falling * (outer / inner) ** (n + 1),
            )
            potential, current = rising + falling, sigma * (n * rising - (n + 1) * falling)
        source = (n * potential - current / self.conductivities[0]) / (2 * n + 1) * self.radii[0] ** (n + 1)
        return 1 / (4 * np.pi * self.conductivities[0] * source)


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Centre and radius. Electrodes that are too few or too flat to fix a sphere get the usual head."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    solution, _, rank, _ = np.linalg.lstsq(design, np.square(points).sum(axis=1), rcond=1e-6)
    centre = solution[:3]
    if rank < 4 or np.linalg.norm(centre) > np.linalg.norm(points, axis=1).mean():
        centre = _USUAL_HEAD[0]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def sphere_gain(electrodes: Array, sources: Array, centre: Array, radius: float, shells: Shells) -> Array:
    """(electrode, source, xyz) in V per A·m. Electrodes are moved along their radius onto the scalp."""
    directions = (electrodes - centre) / np.linalg.norm(electrodes - centre, axis=1, keepdims=True)
    relative = np.ascontiguousarray((sources - centre) / radius)
    return _series(np.ascontiguousarray(directions), relative, shells.gains() / radius**2)


@compiled(fastmath=True)
def _series(electrodes: Array, sources: Array, gains: Array) -> Array:
    n_electrodes = len(electrodes)
    gain = np.empty((n_electrodes, len(sources), 3))
    cosine, before, legendre, slope, radial, tangential = np.empty((6, n_electrodes))
    for s in range(len(sources)):
        depth = np.sqrt(sources[s, 0] ** 2 + sources[s, 1] ** 2 + sources[s, 2] ** 2)
        x, y, z = sources[s] / max(depth, 1e-12)
        for e in range(n_electrodes):
            cosine[e] = legendre[e] = x * electrodes[e, 0] + y * electrodes[e, 1] + z * electrodes[e, 2]
            before[e] = slope[e] = 1.0
            radial[e] = tangential[e] = 0.0
        power = 1.0
        for n in range(1, len(gains) + 1):
            weight, up, back = gains[n - 1] * power, (2 * n + 1) / (n + 1), n / (n + 1)
            for e in range(n_electrodes):
                radial[e] += weight * n * legendre[e]
                tangential[e] += weight * slope[e]
                slope[e] = (n + 1) * legendre[e] + cosine[e] * slope[e]
                before[e], legendre[e] = legendre[e], up * cosine[e] * legendre[e] - back * before[e]
            power *= depth
            if power < 1e-8:
                break
        for e in range(n_electrodes):
            outward = radial[e] - cosine[e] * tangential[e]
            gain[e, s, 0] = outward * x + tangential[e] * electrodes[e, 0]
            gain[e, s, 1] = outward * y + tangential[e] * electrodes[e, 1]
            gain[e, s, 2] = outward * z + tangential[e] * electrodes[e, 2]
    return gain


def even_directions(n: int, lowest: float = -1.0) -> Array:
    """Unit vectors on a Fibonacci spiral, from the top down to a height of `lowest`."""
    z = 1 - (1 - lowest) * (np.arange(n) + 0.5) / n
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(n)
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(azimuth), np.sqrt(1 - z * z) * np.sin(azimuth), z])


def _volume_grid() -> Array:
    """A cubic grid in the brain above `_FLOOR`: the points nearest the centre, as many as the paper scans."""
    axis = np.arange(-20, 21) * _GRID_STEP
    grid = np.stack(np.meshgrid(axis, axis, axis[axis >= _FLOOR]), axis=-1).reshape(-1, 3)
    return grid[np.sort(np.argsort(np.linalg.norm(grid, axis=1), kind="stable")[:_N_VOLUME])]


def sphere_leadfield(channels: list[str], electrodes: Array, sources: Sources) -> LeadField:
    """Three shells fitted to the electrodes.

    "radial" is a closed layer of radial dipoles, "cortex" an open layer of free ones, and "volume" a grid.
    """
    if missing := [name for name, at in zip(channels, electrodes, strict=True) if not np.isfinite(at).all()]:
        raise InputError(
            f"A sphere lead field needs every electrode's position, and these have none: "
            f"{listing(missing, 40)}. Set a montage, mark them as bad, or give a leadfield."
        )
    centre, radius = fit_sphere(electrodes)
    if not 0.03 < radius < 0.2:
        raise InputError(
            f"The electrodes lie on a head of radius {radius:.3g} m. Positions must be in metres: set the "
            "montage again in that unit."
        )
    if sources == "volume":
        places = _volume_grid()
    elif sources == "cortex":
        places = _CORTEX * even_directions(_N_CORTEX, _FLOOR)
    else:
        places = _OUTER_LAYER * even_directions(_N_RADIAL)
    positions = centre + radius * places
    gain = sphere_gain(electrodes, positions, centre, radius, Shells())
    if sources == "radial":
        return LeadField(gain, channels, positions, places / _OUTER_LAYER).normal_to_cortex()
    return LeadField(gain, channels, positions)
