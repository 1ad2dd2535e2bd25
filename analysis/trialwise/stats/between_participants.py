"""Permutation tests of many measures against one property of the participants, with missing values."""

from collections.abc import Callable

import numpy as np

from trialwise.core.types import Array
from trialwise.stats.draws import resample, shuffled
from trialwise.stats.pvalues import step_down_p

_BLOCK_VALUES = 500_000
# On standardised values. It keeps a statistic finite where groups are told apart without error.
_LEAST_VARIANCE = 1e-12


class _Sample:
    """(participant, measure) values, standardised, with zeros where they are missing."""

    def __init__(self, values: Array) -> None:
        scaled = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
        present = np.isfinite(scaled)
        self.values = np.where(present, scaled, 0)
        self.squares, self.count = self.values**2, present.sum(axis=0)
        # Without gaps, one column of counts serves all measures.
        self.present = (present[:, :1] if present.all() else present).astype(float)

    def welch_t(self, codes: Array) -> Array:
        """Group 1 minus group 0, for each (draw, participant) row of codes."""
        second = codes @ self.present, codes @ self.values, codes @ self.squares
        first = self.count - second[0], -second[1], self.count - second[2]
        errors = sum((squares - total**2 / n) / (n - 1) / n for n, total, squares in (first, second))
        t = (second[1] / second[0] - first[1] / first[0]) / np.sqrt(np.maximum(errors, _LEAST_VARIANCE))
        return np.where((first[0] > 1) & (second[0] > 1), t, np.nan)

    def anova_f(self, codes: Array) -> Array:
        n_groups, between = int(codes.max()) + 1, 0
        for group in range(n_groups):
            members = (codes == group).astype(float)
            n = members @ self.present
            between = between + (members @ self.values) ** 2 / np.where(n > 1, n, np.nan)
        within = np.maximum(self.count - between, _LEAST_VARIANCE)
        return between / (n_groups - 1) / (within / (self.count - n_groups))

    def slope_t(self, x: Array) -> Array:
        spread = x**2 @ self.present - (x @ self.present) ** 2 / self.count
        r = x @ self.values / np.sqrt(np.where(spread > 1e-9, spread, np.nan) * self.count)
        return r * np.sqrt((self.count - 2) / np.maximum(1 - r**2, _LEAST_VARIANCE))


def permutation_test(
    values: Array, design: Array, *, grouped: bool, n_draws: int, seed: int
) -> tuple[Array, Array]:
    """Each column's statistic and its two-sided, family-wise p. Both are NaN where there is no test.

    `design` numbers the groups from 0, for Welch's t or with more than two the F of an analysis of variance.
    Or it is a quantity, for the t of Pearson's correlation. A participant's gaps stay with their values.
    """
    values, design = np.where(np.isfinite(values), values, np.nan).astype(float), design.astype(float)
    statistic, p = np.full((2, values.shape[1]), np.nan)
    top, bottom = np.fmax.reduce(values), np.fmin.reduce(values)
    # What differs by rounding alone, such as a channel's coupling with itself, is constant.
    varies = top - bottom > 1e-6 * np.maximum(np.abs(top), np.abs(bottom))
    columns = np.flatnonzero(varies & (np.isfinite(values).sum(axis=0) >= 4))
    if not columns.size:
        return statistic, p
    test: Callable[[_Sample, Array], Array] = _Sample.welch_t if design.max() == 1 else _Sample.anova_f
    if not grouped:
        test, design = _Sample.slope_t, (design - design.mean()) / design.std()
    sample = _Sample(values[:, columns])

    def statistics(designs: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return test(sample, designs)

    statistic[columns] = statistics(design[np.newaxis])[0]
    tested = np.isfinite(statistic[columns])

    # The maximum runs over all columns that could be tested under some labelling, so that the family does
    # not depend on the observed one.
    def null(rng: np.random.Generator, size: int) -> Array:
        return np.nan_to_num(np.abs(statistics(shuffled(rng, design, size))), copy=False)

    block = int(np.clip(_BLOCK_VALUES // len(columns), 1, 500))
    draws = resample(null, n_draws, block=block, seed=seed, label="Permuting participants")
    p[columns] = np.where(tested, step_down_p(draws, np.nan_to_num(np.abs(statistic[columns]))), np.nan)
    return statistic, p
