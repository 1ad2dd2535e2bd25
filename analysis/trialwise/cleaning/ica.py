"""Independent components at the data's rank, and their removal."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialwise.cleaning.rank import principal_axes, scatter
from trialwise.core.errors import InputError
from trialwise.core.progress import track
from trialwise.core.types import Array

_FEWEST_ITERATIONS, _MOST_ITERATIONS, _TOLERANCE = 25, 150, 1e-3
# Beyond this many samples for each weight, more of them cost time and change little.
_SAMPLES_PER_WEIGHT, _FEWEST_SAMPLES = 12, 30_000
# A nearly Gaussian component has no direction to settle in. One counts as distinct if its contrast is this
# many standard errors and this share of the largest. Slow noise fakes more than its standard error allows,
# so a weak contrast must also be twice the median one.
_DISTINCT_ERRORS, _DISTINCT_SHARE, _SURELY_DISTINCT = 12, 0.3, 0.15


@dataclass(frozen=True)
class Decomposition:
    """`unmixing @ data` are the components, of unit variance. `maps` puts them back on the channels."""

    maps: Array  # (channel, component)
    unmixing: Array  # (component, channel)
    converged: bool = True

    @classmethod
    def ordered(cls, maps: Array, unmixing: Array, converged: bool = True) -> "Decomposition":
        """Largest first, each with its strongest channel positive."""
        order = np.argsort(-np.square(maps).sum(axis=0), kind="stable")
        signs = np.sign(maps[np.abs(maps).argmax(axis=0), np.arange(maps.shape[1])])
        return cls((maps * signs)[:, order], (unmixing * signs[:, np.newaxis])[order], converged)

    def __len__(self) -> int:
        return len(self.unmixing)

    @property
    def shares(self) -> Array:
        """Of the variance on the channels."""
        variances = np.square(self.maps).sum(axis=0)
        return variances / variances.sum()

    @property
    def key(self) -> str:
        """Tells one decomposition from another, in which the same numbers mean other components."""
        return hashlib.sha256(self.maps.astype(np.float32).tobytes()).hexdigest()[:16]

    def without(self, rejected: Sequence[int]) -> Array:
        """The (channel, channel) operator that subtracts these components. For none, the identity."""
        return np.eye(len(self.maps)) - self.maps[:, list(rejected)] @ self.unmixing[list(rejected)]


def fast_ica(trials: Array, seed: int, *, weights: Array | None = None, label: str = "ICA") -> Decomposition:
    """Symmetric FastICA with the tanh contrast (Hyvärinen and Oja 2000) of (trial, channel, time).

    A long record is fitted on a draw of its samples; `weights` says how likely each time is drawn, 0 for
    never. scikit-learn's FastICA waits for Gaussian components to settle, which they do not, and it cannot
    be cancelled.
    """
    rng = np.random.default_rng(seed)
    samples = _spread_of_samples(trials, weights, rng)
    samples -= samples.mean(axis=1, keepdims=True)
    variances, axes = principal_axes(scatter(samples))
    if not len(variances):
        raise InputError("The signals are flat, so ICA has nothing to separate.")
    whitener = (axes / np.sqrt(variances)).T
    rotation, converged = _rotate((whitener @ samples).astype(np.float32), rng, label)
    return Decomposition.ordered(axes * np.sqrt(variances) @ rotation.T, rotation @ whitener, converged)


def _spread_of_samples(trials: Array, weights: Array | None, rng: np.random.Generator) -> Array:
    n_trials, n_channels, n_times = trials.shape
    chances = np.ones(n_times) if weights is None else weights
    wanted = max(_SAMPLES_PER_WEIGHT * n_channels**2, _FEWEST_SAMPLES)
    each = min(np.count_nonzero(chances), -(-wanted // n_trials))
    drawn = (rng.choice(n_times, each, replace=False, p=chances / chances.sum()) for _ in trials)
    return np.hstack([trial[:, np.sort(times)] for trial, times in zip(trials, drawn, strict=True)])


def _rotate(white: Array, rng: np.random.Generator, label: str) -> tuple[Array, bool]:
    n, n_samples = white.shape
    rotation = _orthogonal(rng.standard_normal((n, n)))
    for iteration in track(range(_MOST_ITERATIONS), label):
        bent = rotation.astype(np.float32) @ white
        np.tanh(bent, out=bent)
        slope = 1 - np.einsum("ij,ij->i", bent, bent) / n_samples
        step = bent @ white.T / n_samples - slope[:, np.newaxis] * rotation
        # E[s g(s)] - E[g'(s)] is zero for a Gaussian, with a standard error of about 0.3 / sqrt(samples).
        contrast = np.abs(np.sum(step * rotation, axis=1))
        noise = max(
            _DISTINCT_ERRORS * 0.3 / np.sqrt(n_samples), min(2 * np.median(contrast), _SURELY_DISTINCT)
        )
        distinct = contrast > max(noise, _DISTINCT_SHARE * contrast.max())
        rotation, before = _orthogonal(step), rotation
        change = 1 - np.abs(np.sum(rotation * before, axis=1))
        if iteration >= _FEWEST_ITERATIONS and change[distinct].max(initial=0) < _TOLERANCE:
            return rotation, True
    return rotation, False


def _orthogonal(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left @ right
