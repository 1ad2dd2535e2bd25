"""How often the test across participants fires, on the log spectra of simulated cohorts."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import welch

from harness import CALIBRATION_HEADER, firing_rate, over_seeds, print_table
from trialwise.simulate.cohort import resting_eeg
from trialwise.stats.between_participants import permutation_test

N_DATA_SETS, N_PARTICIPANTS = 400, 20
CASES = (
    ("Welch's t", "no effect, 10 and 10"),
    ("Welch's t", "no effect, 6 and 14, a tenth of the channels missing"),
    ("F", "no effect, four groups of 5"),
    ("correlation", "no effect, a skewed quantity"),
    ("Welch's t", "equal means, but the group of 6 has twice the spread"),
    ("Welch's t", "alpha halved in 10 of 20"),
)


def study(seed: int) -> list[float]:
    rng, places = np.random.default_rng(seed), np.arange(N_PARTICIPANTS)

    def spectra(effect: float) -> np.ndarray:
        signals = np.array([resting_eeg(rng, 2000, 1 - effect * (place % 2)) for place in places])
        return np.log(welch(signals, 200, nperseg=200)[1][..., 1:45])

    null, few = spectra(0), places < 6
    gaps = np.where(rng.random((*null.shape[:2], 1)) < 0.1, np.nan, null)
    # Each participant's own deviation from a common spectrum is made by pairing them with a fresh one.
    spread = (null - spectra(0)) * (1 + few)[:, np.newaxis, np.newaxis]
    tests = [(null, places % 2), (gaps, few), (null, places % 4), (null, rng.exponential(size=len(places)))]
    tests += [(spread, few), (spectra(0.5), places % 2)]
    found = (
        permutation_test(y.reshape(len(y), -1), x, grouped=x.dtype != float, n_draws=499, seed=seed)
        for y, x in tests
    )
    return [np.nanmin(p) for _, p in found]


def rows() -> Iterator[tuple[object, ...]]:
    for case, p in zip(CASES, np.transpose(over_seeds(study, N_DATA_SETS)), strict=True):
        yield *case, N_DATA_SETS, firing_rate(p)


if __name__ == "__main__":
    print_table(CALIBRATION_HEADER, rows())
