"""The cluster permutation test over channels and time (Maris and Oostenveld 2007), for paired data."""

import numpy as np
from scipy.spatial import Delaunay, QhullError
from scipy.stats import t as student

from trialwise.core.compiled import compiled
from trialwise.core.parallel import parallel_map
from trialwise.core.types import Array
from trialwise.stats.pvalues import max_statistic_p
from trialwise.stats.sign_flips import flipped_t, sign_patterns

_BLOCK = 50  # draws
# Of the median edge. A triangulation also joins far-apart electrodes along the rim.
_LONGEST_EDGE = 1.7


def neighbours_in(layout: Array) -> Array:
    """(channel, channel): which of the (channel, xy) places a triangulation joins."""
    distances = np.linalg.norm(layout[:, np.newaxis] - layout, axis=-1)
    joined = np.zeros(distances.shape, dtype=bool)
    try:
        corners = Delaunay(layout).simplices
        joined[corners, np.roll(corners, 1, axis=1)] = True
    except QhullError:  # They lie on a line.
        order = np.argsort(layout[:, np.ptp(layout, axis=0).argmax()])
        joined[order[1:], order[:-1]] = True
    joined |= joined.T
    return joined & (distances <= _LONGEST_EDGE * np.median(distances[joined]))


def cluster_test(
    differences: Array, neighbours: Array, n_draws: int, seed: int, *, alpha: float = 0.05, together: int = 2
) -> tuple[Array, Array, Array]:
    """From (subject, channel, time): t, each sample's cluster from 1 (0 for none), and its p (1 for none).

    A sample counts if its two-sided p is below `alpha`, as is that of `together` - 1 neighbours at the same
    time and with the same sign. The statistic is the summed t, and p is two-sided: its null is the largest
    magnitude under sign flips. Clusters are numbered by falling magnitude.
    """
    n, shape = len(differences), differences.shape[:0:-1]
    values = differences.transpose(0, 2, 1).reshape(n, -1)
    size = np.sqrt(np.mean(np.square(values), axis=0))
    # With unit mean square, t is a rising function of the mean alone, so the threshold applies to that.
    scaled = (values / np.where(size > 0, size, 1) / n).astype(np.float32)
    critical = student.isf(alpha / 2, n - 1)
    rule = (critical / np.sqrt(n - 1 + critical**2), n, *_as_lists(neighbours), together - 1)

    def largest(signs: Array) -> list[float]:
        means, labels = (signs.astype(np.float32) @ scaled).reshape(-1, *shape), np.empty(shape, np.int32)
        return [np.abs(_masses(mean, labels, *rule)).max() for mean in means]

    signs, labels = sign_patterns(n, n_draws, seed), np.empty(shape, np.int32)
    blocks = [signs[first : first + _BLOCK] for first in range(0, len(signs), _BLOCK)]
    null = np.concatenate(list(parallel_map(largest, blocks, "Permuting clusters")))
    masses = np.abs(_masses((np.ones(n, np.float32) @ scaled).reshape(shape), labels, *rule))
    numbers = np.r_[0, np.argsort(np.argsort(-masses[1:], kind="stable")) + 1]
    t = flipped_t(values, np.ones((1, n))).reshape(shape)
    return t.T, numbers[labels].T, max_statistic_p(null, masses)[labels].T


def _as_lists(neighbours: Array) -> tuple[Array, Array]:
    return np.r_[0, np.cumsum(neighbours.sum(axis=1))], np.ascontiguousarray(np.nonzero(neighbours)[1])


@compiled()
def _masses(
    mean: Array, labels: Array, threshold: float, n: int, starts: Array, others: Array, needed: int
) -> Array:
    """Labels the clusters of (time, channel), and returns the summed t of each, after a 0 for label 0."""
    n_times, n_channels = mean.shape
    sign = np.empty(mean.shape, np.int8)
    for time in range(n_times):
        for channel in range(n_channels):
            sign[time, channel] = np.int8(mean[time, channel] > threshold) - np.int8(
                mean[time, channel] < -threshold
            )
        dropped = True
        while dropped:  # Dropping a sample can leave its neighbour with too few.
            dropped = False
            for channel in range(n_channels):
                if sign[time, channel]:
                    alike = 0
                    for edge in range(starts[channel], starts[channel + 1]):
                        alike += sign[time, others[edge]] == sign[time, channel]
                    if alike < needed:
                        sign[time, channel], dropped = 0, needed > 1
    labels[:] = 0
    signs, means, flat_labels = sign.ravel(), mean.ravel(), labels.ravel()
    masses, stack = [0.0], np.empty(mean.size, np.int64)
    for seed in range(mean.size):
        own = signs[seed]
        if not own:
            continue
        mass, height, stack[0], signs[seed] = 0.0, 1, seed, 0
        while height:
            height -= 1
            at = stack[height]
            flat_labels[at], channel = len(masses), at % n_channels
            mass += means[at] * np.sqrt((n - 1) / max(1 - np.float64(means[at]) ** 2, 1e-6))
            for edge in range(starts[channel] - 2, starts[channel + 1]):
                # The first two steps go back and forth in time.
                step = edge - starts[channel]
                to = at + (2 * step + 3) * n_channels if step < 0 else at - channel + others[edge]
                if 0 <= to < mean.size and signs[to] == own:
                    stack[height], signs[to] = to, 0
                    height += 1
        masses.append(mass)
    return np.array(masses)
