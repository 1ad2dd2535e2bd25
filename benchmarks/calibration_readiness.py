"""How often the readiness tests fire, with and without an effect. About 25 minutes of one core.

Arguments, if any, name the parts to run: reaction, hazard, group.
"""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import trialwise as tw
from harness import CALIBRATION_HEADER, firing_rate, over_seeds, print_table
from trialwise.simulate.base import slow_drift

N_NULL, N_PLANTED, N_DRAWS = 400, 40, 199
SMALL = {"n_sensors": 10, "sfreq": 512.0}  # six of the ten are chosen, so selection is part of each test
SCHEDULES = ("rising", "falling")
NULLS = {"constant": "constant coherence", "none": "no coherence"}


def reaction_study(seed: int, *, slope: float, fixed: bool) -> tuple[float, float]:
    """Three subjects of 150 trials, with skewed reaction times that drift and differ between subjects."""
    rng, tables = np.random.default_rng(seed), []
    for subject in range(3):
        waits = rng.choice([0.6, 1.2, 1.8], 150) if fixed else np.sqrt(rng.exponential(size=150) / 0.268)
        usual = 0.3 + 0.02 * rng.standard_normal() + 0.015 * slow_drift(rng, 150, 30)
        times = usual + 0.025 * rng.standard_normal(150) + rng.exponential(0.03, 150) + slope * waits
        tables.append(
            pd.DataFrame({"id": subject, "foreperiod": np.where(waits < 3, waits, np.nan), "rt": times})
        )
    result = tw.HazardRate(pd.concat(tables), subject="id", n_resamples=N_DRAWS, seed=seed).result
    return result.p.item(), result.p_published.item()


def hazard_study(seed: int, *, effect: str) -> dict[str, float]:
    """Without an effect, the smallest p of all frequencies. With one, of those in its band and direction."""
    planted = effect == "coupling"
    raw, _ = tw.simulate.readiness_session(
        SCHEDULES[seed % 2], n_trials=300 if planted else 100, effect=effect, seed=seed, **SMALL
    )
    analysis, found = tw.HazardCoherence(raw, n_resamples=N_DRAWS, seed=seed), {}
    for stratify in ("emg", "power", None) if effect == "constant" else ("emg",):
        analysis.stratify = stratify
        for name, band, sign in (("coherence", slice(40, 70), 1), ("power", slice(15, 28), -1)):
            result = analysis.result.sel(frequency=band) if planted else analysis.result
            for suffix in ("", "_published")[: 2 if stratify == "emg" else 1]:
                right_way = (sign * result[f"r_{name}{suffix}"] > 0) | (not planted)
                p = result[f"p_{name}{suffix}"].where(right_way, 1).min().item()
                found[f"`p_{name}{suffix}`, stratify {stratify}"] = p
    return found


def group_study(seed: int, *, effect: str) -> tuple[float, float]:
    """Eight short sessions. Coherence is the same in baseline and stimulus, unless it is "coupling"."""
    schedule, n_trials = ("falling", 60) if effect == "coupling" else ("rising", 12)
    options = {"n_trials": n_trials, "effect": effect, **SMALL}
    sessions = [tw.simulate.readiness_session(schedule, seed=8 * seed + n, **options).raw for n in range(8)]
    result = tw.CorticospinalCoherence(sessions, line_frequency=50).result
    return result.p.min().item(), result.p_published.min().item()


def pair_rows(analysis: str, data: str, p_values: list[tuple[float, float]]) -> Iterator[tuple]:
    for name, column in zip(("p", "p_published"), np.transpose(p_values), strict=True):
        yield f"`{analysis}` `{name}`", data, len(column), firing_rate(column)


def reaction_rows() -> Iterator[tuple]:
    for fixed, slope, data in (
        (False, 0.0, "no effect, rising hazard"),
        (True, 0.0, "no effect, three foreperiods"),
        (False, -0.012, "**effect**: 12 ms faster for each second waited"),
    ):
        study = partial(reaction_study, slope=slope, fixed=fixed)
        yield from pair_rows("HazardRate", data, over_seeds(study, N_NULL))


def hazard_rows() -> Iterator[tuple]:
    for effect, data in (
        NULLS | {"coupling": "**effect**: gamma coupling follows, beta power opposes"}
    ).items():
        found = over_seeds(partial(hazard_study, effect=effect), N_NULL if effect in NULLS else N_PLANTED)
        for test in found[0]:
            yield f"`HazardCoherence` {test}", data, len(found), firing_rate(one[test] for one in found)


def group_rows() -> Iterator[tuple]:
    for effect, data in (NULLS | {"coupling": "**effect**: more coupling during the stimulus"}).items():
        found = over_seeds(partial(group_study, effect=effect), N_NULL if effect in NULLS else N_PLANTED)
        yield from pair_rows("CorticospinalCoherence", data, found)


PARTS = {"reaction": reaction_rows, "hazard": hazard_rows, "group": group_rows}

if __name__ == "__main__":
    print_table(CALIBRATION_HEADER, (row for name in sys.argv[1:] or PARTS for row in PARTS[name]()))
