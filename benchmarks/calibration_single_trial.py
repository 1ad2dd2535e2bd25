"""How often each single-trial test fires on simulated recordings without the effect that it looks for."""

import numpy as np

import trialwise as tw
from harness import CALIBRATION_HEADER, firing_rate, over_seeds, print_table

N_DATA_SETS = 400
N_RESAMPLES = 199
MAPS = ("phase_locked", "phase_insensitive", "variance")


def without_response(seed: int) -> dict[str, float]:
    """The artefact is there, and is bridged. The 1/f background is shared by neighbouring trials."""
    trials = tw.SingleTrials(tw.simulate.median_nerve(duration=62, seed=seed, response=False).raw)
    draws = {"n_resamples": N_RESAMPLES, "seed": seed}
    maps = tw.TimeFrequency(trials, frequency_range=(4, 1500), **draws).result
    lags = tw.TrialAutocorrelation(trials, **draws).result
    lag_tests = [f"p_{name}{kind}" for name in ("phase", "amplitude") for kind in ("", "_published")]
    return {f"`TimeFrequency` `p_{name}`": maps[f"p_{name}"].min().item() for name in MAPS} | {
        f"`TrialAutocorrelation` `{name}`": np.nan_to_num(lags[name].min().item(), nan=1)
        for name in (*lag_tests, "p_pacf_phase", "p_pacf_amplitude")
    }


def few_trials(seed: int) -> dict[str, float]:
    raw = tw.simulate.median_nerve("predecessor", duration=3.8, seed=seed, response=False).raw
    maps = tw.TimeFrequency(raw, n_resamples=N_RESAMPLES, seed=seed).result
    return {f"`TimeFrequency` `p_{name}`": maps[f"p_{name}"].min().item() for name in MAPS}


def independent_bands(seed: int) -> dict[str, float]:
    sorting = tw.TrialSorting(
        tw.simulate.median_nerve(duration=62, seed=seed).raw, n_resamples=999, seed=seed
    )
    p = {f"`TrialSorting` `{name}`": sorting.result[name].item() for name in ("p_amplitude", "p_latency")}
    p["`TrialSorting` `p_low`, by rms"] = sorting.result.p_low.item()
    sorting.by = "latency"
    return p | {"`TrialSorting` `p_high`, by latency": sorting.result.p_high.item()}


STUDIES = {
    "202 trials, no response": without_response,
    "30 trials, no response": few_trials,
    "202 trials, bands that vary independently": independent_bands,
}

if __name__ == "__main__":
    results = ((data, over_seeds(study, N_DATA_SETS)) for data, study in STUDIES.items())
    print_table(
        CALIBRATION_HEADER,
        (
            (test, data, N_DATA_SETS, firing_rate(one[test] for one in p_values))
            for data, p_values in results
            for test in p_values[0]
        ),
    )
