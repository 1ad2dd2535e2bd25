"""Spearman's r of many pairs at once, and its mean over subjects in Fisher's z."""

import numpy as np
from scipy.stats import rankdata
from scipy.stats import t as student

from trialwise.core.types import Array

_LARGEST_R = 1 - 1e-9


def spearman(first: Array, second: Array, axis: int) -> Array:
    """Zero where either is constant: there is no order to agree with."""
    a, b = (rankdata(one, axis=axis) - (one.shape[axis] + 1) / 2 for one in (first, second))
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
