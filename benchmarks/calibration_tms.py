"""How often the TMS-EEG tests fire, and what the whole chain recovers.

Run: python benchmarks/calibration_tms.py [tests | chain]
"""

import sys
from functools import cache

import mne
import numpy as np

import trialwise as tw
from harness import CALIBRATION_HEADER, firing_rate, over_seeds, print_table
from trialwise.simulate.tms_head import RATE, Person, cap_info, person
from trialwise.stats.rank_correlations import mean_r

N_DATA_SETS, N_SUBJECTS, N_PEOPLE, N_CHAINS = 400, 12, 100, 12


@cache
def someone(number: int) -> Person:
    return person(np.random.default_rng([1, number]))


def p_values(seed: int, *, cortical: bool, shared: bool) -> dict[str, float]:
    """Averages of 80 trials from 0 to 350 ms at 250 Hz. Without `shared`, the control is noise alone."""
    rng, info, groups = np.random.default_rng(seed), cap_info(RATE / 4, "average"), ([], [])
    for one in map(someone, rng.choice(N_PEOPLE, N_SUBJECTS, replace=False)):
        # A person's two sensory responses differ by chance, so they are dealt out at random.
        first, second = rng.permutation(one.sensory)
        for group, response in zip(groups, (first + cortical * one.cortical, shared * second), strict=True):
            data = response[:, :350] + one.ongoing(rng, 350) / np.sqrt(80)
            group.append(mne.EvokedArray(data[:, ::4], info, verbose="error"))
    result = tw.TepComparison(groups[0], control=groups[1], n_resamples=499, seed=seed).result
    found = {name: result[name].min().item() for name in ("p_cluster", "p_peak", "p_peak_published")}
    return found | {"p_temporal": result.p_temporal.sel(window="middle").min().item()}


def no_difference(seed: int) -> dict[str, float]:
    return p_values(seed, cortical=False, shared=True)


def no_correlation(seed: int) -> dict[str, float]:
    return p_values(seed, cortical=True, shared=False)


def both_effects(seed: int) -> dict[str, float]:
    return p_values(seed, cortical=True, shared=True)


def test_rows():
    names = {
        "p_cluster": "cluster test",
        "p_peak": "spatial correlation at any peak",
        "p_peak_published": "the same, as published",
        "p_temporal": "temporal correlation, P60–P180",
    }
    for study, count, data, tests in (
        (no_difference, N_DATA_SETS, "no difference", ["p_cluster"]),
        (no_correlation, N_DATA_SETS, "no correlation", ["p_peak", "p_peak_published", "p_temporal"]),
        (both_effects, 50, "cortical and shared sensory sources", ["p_cluster", "p_peak", "p_temporal"]),
    ):
        found = over_seeds(study, count)
        yield from ((names[test], data, count, firing_rate(one[test] for one in found)) for test in tests)


def chain(subject: int) -> list[float]:
    raw, truth = tw.simulate.tms_cohort(subject + 1)[subject]
    cleaning = tw.SspSir(tw.TmsPreprocessing(raw), control="shoulder")
    result, early = cleaning.result, {"channel": "C3", "time": slice(0.016, 0.06)}
    before, after, planted = (
        one.sel(early).values for one in (result.original, result.cleaned, truth.cortical)
    )
    late, dipole = result.sel(time=slice(0.08, 0.3)), tw.DipoleScan(cleaning, time=0.03).result
    return [
        np.corrcoef(after, planted)[0, 1],
        100 * np.linalg.norm(before) / np.linalg.norm(planted),
        100 * np.linalg.norm(after) / np.linalg.norm(before),
        float(mean_r(late.original_r.values)),
        float(mean_r(late.cleaned_r.values)),
        1e3 * np.linalg.norm(dipole.position.values - truth.position.sel(source="left M1").values),
    ]


def chain_rows():
    found = np.array(over_seeds(chain, N_CHAINS)).T
    measures = (
        "r of cleaned and planted on C3, 16–60 ms",
        "its size after preprocessing, % of planted",
        "its size after SSP-SIR, % of that before",
        "r with the control at 80–300 ms, before SSP-SIR",
        "the same, after",
        "error of the dipole at 30 ms, mm",
    )
    for name, values in zip(measures, found, strict=True):
        digits = 2 if np.abs(values).max() <= 1 else 0
        yield (
            name,
            f"{np.median(values):.{digits}f}",
            f"{values.min():.{digits}f} to {values.max():.{digits}f}",
        )
    yield "dipoles within 15 mm", f"{np.sum(found[-1] <= 15)} of {N_CHAINS}", ""


if __name__ == "__main__":
    if "chain" not in sys.argv:
        print_table(CALIBRATION_HEADER, test_rows())
    if "tests" not in sys.argv:
        print_table(
            (f"after the whole chain, {N_CHAINS} simulated subjects", "median", "range"), chain_rows()
        )
