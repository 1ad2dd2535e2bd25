"""Correlation between two measures of the same trials."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.stats import rankdata

from trialwise.core.types import Array
from trialwise.stats.draws import standardised
from trialwise.stats.pvalues import p_value


def rank_correlation_test(first: Array, second: Array) -> tuple[float, float]:
    """Spearman's r of two series in trial order, and a two-sided p from every rotation of one of them.

    Slow drifts make neighbouring trials alike. Shuffling would destroy that and find correlations between
    unrelated series; rotating keeps it. The smallest p is one over the number of trials.
    """
    a, b = standardised(rankdata(np.column_stack([first, second]), axis=0)).astype(float).T
    by_rotation = irfft(rfft(a) * rfft(b).conj(), len(a)) / len(a)
    return float(np.clip(by_rotation[0], -1, 1)), float(p_value(np.abs(by_rotation[1:]), abs(by_rotation[0])))
