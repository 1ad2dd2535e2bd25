"""Many measures against one property of the participants, with missing values.

Permuting the participants is exact if they are alike under the null, whatever their distribution, but fires
too often if a small group is more variable. Flipping the signs of their deviations from a common mean (a wild
bootstrap) leaves each their own spread, but needs symmetry. The larger p holds where either does.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from trialwise.core.types import Array
from trialwise.stats.draws import resample, shuffled
from trialwise.stats.pvalues import step_down_p

_BLOCK_VALUES = 500_000
# On standardised values. It keeps a statistic finite where groups are told apart without error.
_LEAST_VARIANCE = 1e-12
# In simulations, one step was slightly liberal, and more than two only cost power.
_CENTRING_STEPS = 2

# From (draw, participant) designs or signs to (draw, measure) statistics.
_Statistic = Callable[[Array], Array]


class _Sample:
    """(participant, measure) values, standardised, with zeros where they are missing."""

    def __init__(self, values: Array) -> None:
        scaled = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
        present = np.isfinite(scaled)
        self.values = np.where(present, scaled, 0)
        self.squares, self.count = self.values**2, present.sum(axis=0)
        # Without gaps, one column of counts serves all measures.
        self.present = (present[:, :1] if present.all() else present).astype(float)

    def welch(self, codes: Array) -> Array:
        groups = ((codes == group).astype(float) for group in range(int(codes.max()) + 1))
        return _welch((one @ self.present, one @ self.values, one @ self.squares) for one in groups)

    def flipped_welch(self, codes: Array) -> _Statistic:
        members = (codes == np.unique(codes)[:, np.newaxis]).astype(float)
        counts, totals, squares = members @ self.present, members @ self.values, members @ self.squares
        # Groups are weighted by their variance about the common mean. The plain mean, or Welch's weighted
        # one, is drawn towards a small group that strays by chance, and the draws then come out too small.
        centre = np.zeros(self.values.shape[1])
        for _ in range(_CENTRING_STEPS):
            variances = np.maximum((squares - 2 * centre * totals) / counts + centre**2, _LEAST_VARIANCE)
            centre = (totals / variances).sum(axis=0) / (counts / variances).sum(axis=0)
        deviations = (self.values - centre) * self.present
        squares = members @ deviations**2
        return lambda signs: _welch(
            zip(counts, ((signs * one) @ deviations for one in members), squares, strict=True)
        )

    def slope_t(self, x: Array) -> Array:
        spread = x**2 @ self.present - (x @ self.present) ** 2 / self.count
        r = x @ self.values / np.sqrt(np.where(spread > 1e-9, spread, np.nan) * self.count)
        return r * np.sqrt((self.count - 2) / np.maximum(1 - r**2, _LEAST_VARIANCE))

    def flipped_slope_t(self, quantity: Array) -> _Statistic:
        """With the HC2 standard error, which lets the spread vary with the quantity."""
        x = (quantity[:, np.newaxis] - quantity @ self.present / self.present.sum(axis=0)) * self.present
        x /= np.linalg.norm(x, axis=0)
        weights = x**2 / np.maximum(1 - 1 / self.present.sum(axis=0) - x**2, 1e-6)
        y, squares = self.values, (weights * self.squares).sum(axis=0)
        xy, wy, wxy = x * y, weights * y, weights * x * y
        w, wx, wxx = ((weights * x**power).sum(axis=0) for power in range(3))

        def statistic(signs: Array) -> Array:
            mean, slope = signs @ y / self.count, signs @ xy
            # The weighted sum of squared residuals, multiplied out so that draws are matrix products.
            fitted = mean**2 * w + 2 * mean * slope * wx + slope**2 * wxx
            variance = squares - 2 * (mean * (signs @ wy) + slope * (signs @ wxy)) + fitted
            return slope / np.sqrt(np.maximum(variance, _LEAST_VARIANCE))

        return statistic


def _welch(groups: Iterable[tuple[Array, Array, Array]]) -> Array:
    """From each group's count, sum and sum of squares: t of the second minus the first, or with more, F."""
    counts, means, errors = [], [], []
    for count, total, squares in groups:
        n = np.where(count > 1, count, np.nan)
        counts.append(n)
        means.append(total / n)
        errors.append(np.maximum((squares - total * means[-1]) / (n * (n - 1)), _LEAST_VARIANCE))
    if (k := len(means)) == 2:
        return (means[1] - means[0]) / np.sqrt(errors[0] + errors[1])
    weight = sum(1 / error for error in errors)
    centre = sum(mean / error for mean, error in zip(means, errors, strict=True)) / weight
    between = sum((mean - centre) ** 2 / error for mean, error in zip(means, errors, strict=True))
    doubt = sum((1 - 1 / (error * weight)) ** 2 / (n - 1) for error, n in zip(errors, counts, strict=True))
    return np.asarray(between / (k - 1) / (1 + 2 * (k - 2) / (k**2 - 1) * doubt))


def participants_test(
    values: Array, design: Array, *, grouped: bool, n_draws: int, seed: int
) -> tuple[Array, Array]:
    """Each column's statistic and its two-sided, family-wise p. Both are NaN where there is no test.

    `design` numbers the groups from 0, for Welch's t or with more than two Welch's F. Or it is a quantity,
    for the t of Pearson's correlation. A participant's gaps stay with their values.
    """
    values, design = np.where(np.isfinite(values), values, np.nan).astype(float), design.astype(float)
    statistic, p = np.full((2, values.shape[1]), np.nan)
    top, bottom = np.fmax.reduce(values), np.fmin.reduce(values)
    # What differs by rounding alone, such as a channel's coupling with itself, is constant.
    varies = top - bottom > 1e-6 * np.maximum(np.abs(top), np.abs(bottom))
    columns = np.flatnonzero(varies & (np.isfinite(values).sum(axis=0) >= 4))
    if not columns.size:
        return statistic, p
    sample, block = _Sample(values[:, columns]), int(np.clip(_BLOCK_VALUES // len(columns), 1, 500))
    if not grouped:
        design = (design - design.mean()) / design.std()
    with np.errstate(divide="ignore", invalid="ignore"):
        permuted = sample.welch if grouped else sample.slope_t
        flipped = sample.flipped_welch(design) if grouped else sample.flipped_slope_t(design)
        statistic[columns] = permuted(design[np.newaxis])[0]

    # The maximum runs over all columns that could be tested in some draw, so that the family does not depend
    # on the observed labels.
    def corrected(test: _Statistic, observed: Array, draw: Callable[..., Array], label: str) -> Array:
        def sizes(rows: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.nan_to_num(np.abs(test(rows)), copy=False)

        null = resample(
            lambda rng, n: sizes(draw(rng, n_draws=n)), n_draws, block=block, seed=seed, label=label
        )
        return step_down_p(null, sizes(observed[np.newaxis])[0])

    def signs(rng: np.random.Generator, n_draws: int) -> Array:
        return rng.choice([-1.0, 1.0], (n_draws, len(design)))

    p[columns] = np.maximum(
        corrected(permuted, design, partial(shuffled, values=design), "Permuting participants"),
        corrected(flipped, np.ones(len(design)), signs, "Flipping signs"),
    )
    return statistic, np.where(np.isfinite(statistic), p, np.nan)
