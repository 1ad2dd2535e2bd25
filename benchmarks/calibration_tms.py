"""How often the TMS-EEG tests fire, and what the whole chain recovers.

Run: python benchmarks/calibration_tms.py [tests | chain]
"""

import sys
from functools import cache

import mne
import numpy as np
import xarray as xr

import trialwise as tw
from harness import CALIBRATION_HEADER, firing_rate, over_seeds, print_table
from trialwise.simulate.tms_head import RATE, Person, cap_info, person
from trialwise.stats.rank_correlations import mean_r, spearman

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


def chain(subject: int) -> dict[str, float]:
    raw, truth = tw.simulate.tms_cohort(subject + 1)[subject]
    clean = tw.TmsPreprocessing(raw)
    cleaning, by_tesa = (tw.SspSir(clean, control="shoulder", rule=rule) for rule in ("variance", "tesa"))
    tep, control = tw.simulate.tms_averages(subject)
    result, p30, p60, unspoilt = (
        cleaning.result,
        tw.DipoleScan(cleaning, time=0.03).result,
        tw.DipoleScan(cleaning, time=0.06).result,
        tw.DipoleScan(tw.SspSir(tep, control=control), time=0.03).result,
    )
    early, late = {"channel": "C3", "time": slice(0.0155, 0.0605)}, {"time": slice(0.0795, 0.3005)}
    passed = truth.cortical.copy(data=clean._operator @ truth.cortical.values)
    planted, unmixed, before, after, after_tesa = (
        one.sel(early).values
        for one in (truth.cortical, passed, result.original, result.cleaned, by_tesa.result.cleaned)
    )
    of_planted = spearman(truth.cortical.sel(late).values, result.control.sel(late).values, axis=0)

    def percent(part: np.ndarray, whole: np.ndarray) -> float:
        return 100 * np.linalg.norm(part) / np.linalg.norm(whole)

    def error(position: xr.DataArray) -> float:
        return 1e3 * np.linalg.norm(position.values - truth.position.sel(source="left M1").values)

    return {
        "r of cleaned and planted on C3, 16–60 ms": np.corrcoef(after, planted)[0, 1],
        "its size after preprocessing, % of planted": percent(before, planted),
        "the same for the planted response alone, through the same operator": percent(unmixed, planted),
        "its size after SSP-SIR, % of that before": percent(after, before),
        'the same with `rule="tesa"`': percent(after_tesa, before),
        "r with the control at 80–300 ms, before SSP-SIR": mean_r(result.original_r.sel(late).values),
        "the same, after": mean_r(result.cleaned_r.sel(late).values),
        'the same, after, with `rule="tesa"`': mean_r(by_tesa.result.cleaned_r.sel(late).values),
        "the same for the planted cortical response": mean_r(of_planted),
        "error of the dipole at 30 ms, mm": error(p30.position),
        "the same by the published fit, mm": error(p30.position_published),
        "the same person without artefacts or ICA (80 trials), mm": error(unspoilt.position),
        "error of the dipole at 60 ms, mm": error(p60.position),
        "at 60 ms by the published fit, mm": error(p60.position_published),
    }


def chain_rows():
    found = over_seeds(chain, N_CHAINS)
    for name in found[0]:
        values = np.array([one[name] for one in found])
        digits = 2 if np.abs(values).max() <= 1 else 0
        spread = f"{values.min():z.{digits}f} to {values.max():z.{digits}f}"
        within = f"; {np.sum(values <= 15)} within 15" if name.endswith("mm") else ""
        yield name, f"{np.median(values):z.{digits}f}", spread + within


if __name__ == "__main__":
    if "chain" not in sys.argv:
        print_table(CALIBRATION_HEADER, test_rows())
    if "tests" not in sys.argv:
        print_table(
            (f"after the whole chain, {N_CHAINS} simulated subjects", "median", "range"), chain_rows()
        )
