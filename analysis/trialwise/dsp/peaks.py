"""Latencies, finer than one sample."""

import numpy as np

from trialwise.core.types import Array


def peak_positions(curves: Array) -> Array:
    """Where each row is largest, from a parabola through three samples. A peak at an end stays there."""
    rows, last = np.arange(len(curves)), curves.shape[1] - 1
    top = curves.argmax(axis=1)
    before, at, after = (curves[rows, np.clip(top + step, 0, last)] for step in (-1, 0, 1))
    curvature = before - 2 * at + after
    inside = (top > 0) & (top < last) & (curvature < 0)
    return top + np.divide(before - after, 2 * curvature, out=np.zeros(len(curves)), where=inside)


def template_shifts(trials: Array, window: slice, reach: int) -> Array:
    """How many samples, up to `reach`, each trial lags the average's waveform in `window`."""
    template = trials[:, window].mean(axis=0)
    lags = range(-min(reach, window.start), min(reach, trials.shape[1] - window.stop) + 1)
    match = np.stack([trials[:, window.start + lag : window.stop + lag] @ template for lag in lags], axis=1)
    return peak_positions(match) + lags.start
