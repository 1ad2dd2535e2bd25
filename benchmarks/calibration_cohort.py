"""How often the test across participants fires, on the log spectra of simulated cohorts."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.signal import welch

from harness import CALIBRATION_HEADER, firing_rate, over_seeds, print_table
from trialwise.simulate.cohort import resting_eeg
from trialwise.stats.between_participants import participants_test

N_DATA_SETS, N_PARTICIPANTS = 400, 20
CASES = (
    ("Welch's t", "no effect, 10 and 10"),
    ("Welch's t", "no effect, 6 and 14, a tenth of the channels missing"),
    ("Welch's t", "no effect, 6 and 14, power on a linear scale (skewed)"),
    ("Welch's F", "no effect, four groups of 5"),
    ("correlation", "no effect, a skewed quantity"),
    ("Welch's t", "equal means, but the group of 6 has twice the spread"),
    ("Welch's t", "equal means, but the group of 6 has four times the spread"),
    ("Welch's F", "equal means in 4, 8 and 8, but the group of 4 has twice the spread"),
    ("correlation", "no slope, but the spread grows with a skewed quantity"),
    ("Welch's t", "equal means, skewed power, and the group of 6 has twice the spread"),
    ("Welch's t", "alpha halved in 10 of 20"),
    ("Welch's F", "alpha halved in one of three groups (5, 10 and 5)"),
    ("correlation", "alpha halved in 10 of 20, against a quantity that follows it (r about 0.9)"),
)


def power_of(signals: list[np.ndarray]) -> np.ndarray:
    return welch(np.array(signals), 200, nperseg=200)[1][..., 1:45]


@cache
def mean_power() -> np.ndarray:
    rng = np.random.default_rng(N_DATA_SETS)
    return power_of([resting_eeg(rng, 2000, 1) for _ in range(1000)]).mean(axis=0)


def study(seed: int) -> list[float]:
    rng, places = np.random.default_rng(seed), np.arange(N_PARTICIPANTS)

    def spectra(effect: float) -> np.ndarray:
        return np.log(power_of([resting_eeg(rng, 2000, 1 - effect * (place % 2)) for place in places]))

    null, few = spectra(0), places < 6
    gaps = np.where(rng.random((*null.shape[:2], 1)) < 0.1, np.nan, null)
    # Each participant's own deviation from a common spectrum is made by pairing them with a fresh one.
    own, halved, odd = null - spectra(0), spectra(0.5), places % 2
    quantity, power = rng.exponential(size=len(places)), np.exp(null)

    def widened(deviations: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return deviations * (1 + extra)[:, np.newaxis, np.newaxis]

    tests = [
        (null, odd),
        (gaps, few),
        (power, few),
        (null, places % 4),
        (null, quantity),
        (widened(own, few), few),
        (widened(own, 3 * few), few),
        (widened(own, places < 4), np.digitize(places, [4, 12])),
        (widened(own, quantity), quantity),
        (widened(power - mean_power(), few), few),
        (halved, odd),
        (halved, np.where(odd, 1, places % 4)),
        (halved, odd + rng.normal(0, 0.25, len(places))),
    ]
    found = (
        participants_test(y.reshape(len(y), -1), x, grouped=x.dtype != float, n_draws=499, seed=seed)
        for y, x in tests
    )
    return [np.nanmin(p) for _, p in found]


def rows() -> Iterator[tuple[object, ...]]:
    for case, p in zip(CASES, np.transpose(over_seeds(study, N_DATA_SETS)), strict=True):
        yield *case, N_DATA_SETS, firing_rate(p)


if __name__ == "__main__":
    print_table(CALIBRATION_HEADER, rows())
