import mne
import numpy as np
import pytest

import trialwise as tw


@pytest.fixture(scope="session")
def small_sessions():
    """Both schedules at the six sensors over motor cortex. Shared, so a test that edits one must copy it."""
    return {
        schedule: tw.simulate.readiness_session(schedule, n_sensors=6, sfreq=512.0)
        for schedule in ("rising", "falling")
    }


@pytest.fixture(scope="session")
def make_pair():
    """Makes a plain recording of two EEG channels and an EMG that follows C3 by `lag` samples."""

    def make(n_trials=30, *, sfreq=256.0, lag=2, coupling=0.5, foreperiods=None, seed=0):
        rng = np.random.default_rng(seed)
        onsets = 1.5 + 4.5 * np.arange(n_trials)
        samples = rng.standard_normal((3, round((onsets[-1] + 4.5) * sfreq)))
        samples[2] += coupling * np.roll(samples[0], lag)
        info = mne.create_info(["C3", "C4", "EMG"], sfreq, ["eeg", "eeg", "emg"])
        raw = mne.io.RawArray(samples * 1e-5, info, verbose="error")
        waits = rng.uniform(0.6, 2.5, n_trials) if foreperiods is None else foreperiods
        labels = ["onset"] * n_trials + ["go"] * n_trials
        return raw.set_annotations(mne.Annotations(np.r_[onsets, onsets + waits], 0, labels))

    return make
