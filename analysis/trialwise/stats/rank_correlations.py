"""Spearman's r of many pairs at once, its mean over subjects in Fisher's z, and its test over trials."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.stats import rankdata
from scipy.stats import t as student

from trialwise.core.types import Array
from trialwise.stats.draws import standardised
from trialwise.stats.pvalues import p_value

_LARGEST_R = 1 - 1e-9


def _ranks(values: Array, axis: int) -> Array:
    """Without ties or NaN, the order alone gives them, in a fraction of SciPy's time."""
    values = np.ascontiguousarray(np.moveaxis(values, axis, -1))
    if (np.diff(np.sort(values)) > 0).all():
        ranks = np.empty(values.shape)
        np.put_along_axis(ranks, np.argsort(values), np.arange(1.0, values.shape[-1] + 1), axis=-1)
    else:
        ranks = rankdata(values, axis=-1)
    return np.moveaxis(ranks, -1, axis)


def spearman(first: Array, second: Array, axis: int) -> Array:
    """Zero where either is constant: there is no order to agree with."""
    a, b = (_ranks(one, axis) - (one.shape[axis] + 1) / 2 for one in (first, second))
    size = np.sqrt(np.square(a).sum(axis) * np.square(b).sum(axis))
    return (a * b).sum(axis) / np.where(size > 0, size, 1)


def fisher_z(r: Array) -> Array:
    return np.arctanh(np.clip(r, -_LARGEST_R, _LARGEST_R))


def mean_r(r: Array) -> Array:
    """Over the first axis."""
    return np.tanh(fisher_z(r).mean(axis=0))


def r_interval(r: Array) -> tuple[Array, Array]:
    """The 95% interval of `mean_r`, from two subjects or more."""
    z, n = fisher_z(r), len(r)
    reach = student.isf(0.025, n - 1) * z.std(axis=0, ddof=1) / np.sqrt(n)
    return np.tanh(z.mean(axis=0) - reach), np.tanh(z.mean(axis=0) + reach)


def rank_correlation_test(first: Array, second: Array) -> tuple[float, float]:
    """Spearman's r of two series in trial order, and a two-sided p from every rotation of one of them.

    Slow drifts make neighbouring trials alike. Shuffling would destroy that and find correlations between
    unrelated series; rotating keeps it. The smallest p is one over the number of trials.
    """
    a, b = standardised(rankdata(np.column_stack([first, second]), axis=0)).astype(float).T
    by_rotation = irfft(rfft(a) * rfft(b).conj(), len(a)) / len(a)
    return float(np.clip(by_rotation[0], -1, 1)), float(p_value(np.abs(by_rotation[1:]), abs(by_rotation[0])))
