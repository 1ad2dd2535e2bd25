"""Straight lines through many short series at once."""

import numpy as np

from trialwise.core.compiled import compiled
from trialwise.core.types import Array

_TUKEY, _MAD_OF_NORMAL = 4.685, 0.6745


def line_fits(x: Array, rows: Array) -> Array:
    """(row, 4): the slope and intercept by least squares, then by Tukey's bisquare."""
    out = np.empty((len(rows), 4))
    _fit(x, rows, np.empty(len(x)), np.empty(len(x)), out)
    return out


@compiled(error_model="numpy")
def _fit(x: Array, rows: Array, weights: Array, ordered: Array, out: Array) -> None:
    n = len(x)
    for row in range(len(rows)):
        y = rows[row]
        for k in range(n):
            weights[k] = 1
        slope, intercept = _weighted_line(x, y, weights)
        out[row, 0], out[row, 1] = slope, intercept
        for _ in range(50):
            # An insertion sort: the series are short, and Numba's median takes seconds to compile.
            for k in range(n):
                distance, place = abs(y[k] - intercept - slope * x[k]), k
                while place and ordered[place - 1] > distance:
                    ordered[place], place = ordered[place - 1], place - 1
                ordered[place] = distance
            reach = _TUKEY * (ordered[n // 2] + ordered[(n - 1) // 2]) / 2 / _MAD_OF_NORMAL
            if not reach > 1e-12:
                break
            for k in range(n):
                share = (y[k] - intercept - slope * x[k]) / reach
                weights[k] = max(1 - share * share, 0.0) ** 2
            before = slope
            slope, intercept = _weighted_line(x, y, weights)
            if abs(slope - before) < 1e-6:
                break
        out[row, 2], out[row, 3] = slope, intercept


@compiled(error_model="numpy")
def _weighted_line(x: Array, y: Array, weights: Array) -> tuple[float, float]:
    total = x_sum = y_sum = xx = xy = 0.0
    for k, weight in enumerate(weights):
        total += weight
        x_sum += weight * x[k]
        y_sum += weight * y[k]
        xx += weight * x[k] * x[k]
        xy += weight * x[k] * y[k]
    slope = (xy - x_sum * y_sum / total) / (xx - x_sum * x_sum / total)
    return slope, (y_sum - slope * x_sum) / total
