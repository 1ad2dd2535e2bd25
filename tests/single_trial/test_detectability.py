import mne
import numpy as np
import pytest
from scipy.stats import norm

import trialwise as tw
from trialwise.base.provenance import parameters_of


@pytest.mark.parametrize("planted", [5.6, 8.8])
def test_planted_snnr_is_recovered(planted):
    result = tw.BurstDetectability(tw.simulate.median_nerve(duration=90, snnr_db=planted).raw).result
    assert result.snnr_db == pytest.approx(planted, abs=0.5)
    assert result.locking_signal > 0.5 and result.locking_noise < 0.1
    windows = [parameters_of(result)[f"{name}_window"] for name in ("signal", "noise", "polar_noise")]
    assert windows == [[0.015, 0.035], [-0.035, -0.015], [0.055, 0.07]]


def test_without_a_response_the_distributions_coincide():
    result = tw.BurstDetectability(
        tw.simulate.median_nerve("predecessor", duration=120, response=False).raw
    ).result
    assert abs(result.snnr_db) < 0.3 and result.overlap > 0.93


def test_overlap_of_two_gaussians_agrees_with_the_closed_form():
    levels = np.random.default_rng(0).normal([10, 12], 1, size=(4000, 2))
    samples = np.repeat(levels, 10, axis=1)[:, np.newaxis]
    epochs = mne.EpochsArray(samples, mne.create_info(1, 100, "eeg"), tmin=-0.1, verbose="error")
    windows = {"noise_window": (-0.1, 0), "signal_window": (0, 0.1)}
    result = tw.BurstDetectability(epochs, band=None, baseline=None, **windows).result
    assert result.overlap == pytest.approx(2 * norm.cdf(-1), abs=0.02)
    assert result.noise_above_median == pytest.approx(norm.sf(2), abs=0.01)


def test_drift_from_a_baseline_is_not_taken_for_signal():
    walk = np.random.default_rng(0).standard_normal((1, 200_000)).cumsum(axis=1)
    raw = mne.io.RawArray(walk, mne.create_info(1, 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(2, 1998, 2), 0, "nothing"))
    assert abs(tw.BurstDetectability(raw, signal_window=(0.3, 0.5)).result.snnr_db) < 0.6


def test_real_p3_stands_out_of_the_noise(eeglab):
    result = tw.BurstDetectability(eeglab, channel="Pz", event="square").result
    assert result.sizes["trial"] >= 79 and result.snnr_db > 1.5
