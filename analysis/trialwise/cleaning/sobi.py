"""Second-order blind identification (Belouchrani et al., 1997), which MNE lacks."""

import numpy as np

from trialwise.cleaning.ica import Decomposition
from trialwise.cleaning.rank import principal_axes
from trialwise.core.compiled import compiled
from trialwise.core.errors import InputError
from trialwise.core.progress import track
from trialwise.core.types import Array

_LONGEST_LAG, _N_LAGS = 0.35, 40  # s; about the length of a blink
# Components with equal spectra have no direction to settle in, so the fit ends when a sweep gains little.
_MOST_SWEEPS, _LEAST_GAIN = 100, 1e-6
_BLOCK = 1 << 14


def sobi(
    samples: Array, sfreq: float, *, usable: Array | None = None, most: int | None = None
) -> Decomposition:
    """Of (channel, time) data, at their rank or in the `most` largest dimensions.

    Samples that are not `usable` take part in no product.
    """
    usable = np.ones(samples.shape[1], dtype=bool) if usable is None else usable
    mean = samples.mean(axis=1, where=usable, dtype=float, keepdims=True)
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(usable), _BLOCK)]

    def centred(block: slice) -> Array:
        return np.where(usable[block], samples[:, block] - mean, 0)

    covariance = np.zeros((len(samples),) * 2)
    for part in map(centred, blocks):
        covariance += part @ part.T
    variances, axes = principal_axes(covariance / usable.sum())
    if not len(variances):
        raise InputError("The signals are flat, so SOBI has nothing to separate.")
    spreads, axes = np.sqrt(variances[:most]), axes[:, :most]
    whitener = (axes / spreads).T
    white = np.hstack([(whitener @ centred(block)).astype(np.float32) for block in blocks])
    longest = max(min(_LONGEST_LAG * sfreq, len(usable) / 4), 1)
    lags = np.unique(np.geomspace(1, longest, _N_LAGS).round().astype(int))
    lagged = np.stack([white[:, lag:] @ white[:, :-lag].T for lag in lags], axis=-1).astype(float)
    rotation, converged = joint_diagonaliser((lagged + lagged.transpose(1, 0, 2)) / (2 * usable.sum()))
    return Decomposition.ordered(axes * spreads @ rotation.T, rotation @ whitener, converged)


def joint_diagonaliser(matrices: Array) -> tuple[Array, bool]:
    """The rotation R that makes R M Rᵀ most nearly diagonal for symmetric (row, column, matrix) M."""
    # Starting from the axes of the summed squares saves about half of the sweeps.
    start = np.linalg.eigh(np.tensordot(matrices, matrices, ([1, 2], [1, 2])))[1].T
    turned = np.ascontiguousarray(np.einsum("ai,ijk,bj->abk", start, matrices, start, optimize=True))
    rotation, total = np.ascontiguousarray(start), np.square(matrices).sum()
    for _ in track(range(_MOST_SWEEPS), "SOBI"):
        if _sweep(turned, rotation) <= _LEAST_GAIN * total:
            return rotation, True
    return rotation, False


@compiled(fastmath=True)
def _sweep(matrices: Array, rotation: Array) -> float:
    """One Jacobi rotation for each pair (Cardoso and Souloumiac, 1996). Gives the rise of the diagonals."""
    n, _, count = matrices.shape
    gain = 0.0
    for p in range(n - 1):
        for q in range(p + 1, n):
            on = off = 0.0
            for k in range(count):
                difference, twice = matrices[p, p, k] - matrices[q, q, k], 2 * matrices[p, q, k]
                on += difference * difference - twice * twice
                off += 2 * difference * twice
            angle = np.arctan2(off, on) / 4
            if abs(angle) < 1e-7:
                continue
            gain += (np.hypot(on, off) - on) / 4
            c, s = np.cos(angle), np.sin(angle)
            # Plain loops: views of the rows would take several times as long to compile.
            for other in range(n):
                for k in range(count):
                    a, b = matrices[p, other, k], matrices[q, other, k]
                    matrices[p, other, k], matrices[q, other, k] = c * a + s * b, c * b - s * a
            for other in range(n):
                for k in range(count):
                    a, b = matrices[other, p, k], matrices[other, q, k]
                    matrices[other, p, k], matrices[other, q, k] = c * a + s * b, c * b - s * a
                a, b = rotation[p, other], rotation[q, other]
                rotation[p, other], rotation[q, other] = c * a + s * b, c * b - s * a
    return gain
