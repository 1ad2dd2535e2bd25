import numpy as np
import pytest
from scipy.stats import spearmanr

import trialwise as tw


@pytest.mark.parametrize("polarity", [1, -1])
def test_planted_amplitudes_and_latencies_are_recovered_in_order(polarity):
    raw, truth = tw.simulate.median_nerve(duration=60, polarity=polarity)
    sorting = tw.TrialSorting(raw, n_resamples=999)
    result = sorting.result
    assert spearmanr(result.rms, truth.burst_amplitude)[0] > 0.8
    assert spearmanr(result.latency, truth.n20m_latency)[0] > 0.75
    assert spearmanr(result.shift_high, truth.burst_latency)[0] > 0.85
    assert result.latency.median() == pytest.approx(0.020, abs=0.0005)
    assert len(np.unique(result.latency)) == result.sizes["trial"]
    assert (np.diff(result.rms[result.order]) >= 0).all()
    sorting.by = "latency"
    assert (np.diff(result.latency[sorting.result.order]) >= 0).all()


def test_rms_and_outlier_rules_follow_their_formulas(median_nerve):
    sorting = tw.TrialSorting(median_nerve.raw, n_resamples=99)
    rms = np.sqrt(np.square(sorting.data.result.trials.values[:, 1500:1800]).mean(axis=1))
    np.testing.assert_allclose(sorting.result.rms, rms)
    lower, median, upper = np.percentile(rms, [25, 50, 75])
    margin = 1.5 * (upper - lower)
    rules = {
        "median": np.abs(rms - median) <= margin,
        "tukey": (rms >= lower - margin) & (rms <= upper + margin),
        None: np.ones(len(rms), dtype=bool),
    }
    for sorting.outliers, kept in rules.items():
        assert np.array_equal(sorting.result.kept, kept)
        assert sorted(sorting.result.order) == np.flatnonzero(kept).tolist()


def test_independent_bands_differ_only_where_the_test_is_circular(median_nerve):
    result = tw.TrialSorting(median_nerve.raw, n_resamples=999).result
    assert result.p_high == 0.001 and result.circular_high
    assert result.p_low > 0.05 and not result.circular_low
    assert (np.diff(result.subaverage_high.std("time")) > 0).all()


def test_coupled_bands_are_found(median_nerve):
    raw = median_nerve.raw.copy()
    trial = np.searchsorted(median_nerve.truth.onset - 0.1, raw.times)
    gain = np.random.default_rng(0).uniform(0.3, 2, trial.max() + 1)[trial]
    result = tw.TrialSorting(raw.apply_function(lambda values: values * gain), n_resamples=999).result
    assert result.p_low == 0.001 and result.r_amplitude > 0.6 and result.p_amplitude < 0.01


def test_real_trials_sort_with_default_settings(eeglab):
    result = tw.TrialSorting(eeglab, channel="Pz", event="square", by="latency", n_resamples=99).result
    assert 0.33 < result.latency.median() < 0.48
    assert (np.diff(result.subaverage_low.sel(percentile=[5, 95]).idxmax("time")) > 0).all()


def test_too_few_trials():
    with pytest.raises(tw.InputError, match="at least 6 trials"):
        _ = tw.TrialSorting(tw.simulate.median_nerve(duration=1.5).raw).result
