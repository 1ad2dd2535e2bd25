"""The temporal step of tSSS (Taulu and Simola, 2006), from one Gram matrix a window.

MNE factorises each window's samples four times. The principal angles need only their inner products.
"""

from collections.abc import Callable

import numpy as np
from scipy.signal import get_window

from trialwise.core.parallel import parallel_map
from trialwise.core.types import Array

_ROUNDING = 1e-14  # of the largest variance


def without_overlap(
    read: Callable[[int, int], Array],
    n_times: int,
    length: int,
    inside: Array,
    rest: Array,
    correlation: float,
) -> Array:
    """`inside @ samples`, less the time courses that it shares with `rest @ samples`.

    `read(start, stop)` gives the samples. Windows of an even `length` overlap by half under a Hann taper, and
    the last takes in what is left over.
    """
    half, starts = length // 2, range(0, n_times - length + 1, length // 2)
    taper = get_window("hann", length)

    def cleaned(start: int) -> Array:
        is_last = start == starts[-1]
        samples = np.asarray_chkfinite(read(start, n_times if is_last else start + length))
        gram = samples @ samples.T
        first, second = _whitened(inside, gram), _whitened(rest, gram)
        _, cosines, directions = np.linalg.svd(first @ gram @ second.T, full_matrices=False)
        shared, kept = directions[cosines >= correlation] @ second @ samples, inside @ samples
        kept -= kept @ shared.T @ shared
        if start:
            kept[:, :half] *= taper[:half]
        if not is_last:
            kept[:, half:] *= taper[half:]
        return kept

    out = np.zeros((len(inside), n_times))
    for start, kept in zip(starts, parallel_map(cleaned, starts, "tSSS"), strict=True):
        out[:, start : start + kept.shape[1]] += kept
    return out


def _whitened(filters: Array, gram: Array) -> Array:
    """Combinations of the filters whose outputs are orthonormal over time."""
    unit = filters / np.linalg.norm(filters, axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(unit @ gram @ unit.T)
    kept = variances > _ROUNDING * variances.max(initial=0)
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ unit
