"""Leave trials out until a nuisance measure has the same mean in every window."""

import numpy as np

from trialwise.core.compiled import compiled
from trialwise.core.types import Array

_CLOSE_ENOUGH = 0.005  # of the target. Going further costs trials and gains nothing.
_LEAST_SHARE = 0.25  # of a window's trials


def stratified(values: Array, windows: Array, target: float, fewest: int) -> Array:
    """Which of the values to keep, so that the mean of those in each window comes close to `target`.

    Each step drops the one that brings the mean closest. A quarter of a window's values always stay, and at
    least `fewest`.
    """
    order = np.argsort(windows, kind="stable")
    kept = np.empty(len(values), dtype=bool)
    kept[order] = _eliminate(values[order] / target - 1.0, np.r_[0, np.cumsum(np.bincount(windows))], fewest)
    return kept


@compiled()
def _eliminate(deviations: Array, borders: Array, fewest: int) -> Array:
    kept = np.ones(len(deviations), dtype=np.bool_)
    for window in range(len(borders) - 1):
        first, last = borders[window], borders[window + 1]
        n, total = last - first, 0.0
        for row in range(first, last):
            total += deviations[row]
        floor = max(fewest, _LEAST_SHARE * n, 1)
        while n - 1 >= floor and abs(total) > _CLOSE_ENOUGH * n:
            best, smallest = -1, abs(total) * (n - 1) / n
            for row in range(first, last):
                if kept[row] and abs(total - deviations[row]) < smallest:
                    best, smallest = row, abs(total - deviations[row])
            if best < 0:
                break
            kept[best] = False
            n, total = n - 1, total - deviations[best]
    return kept
