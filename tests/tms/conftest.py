import mne
import numpy as np
import pytest

import trialwise as tw
from trialwise.simulate.tms_head import tms_averages


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="session")
def session():
    return tw.simulate.tms_session(40, seed=1)


@pytest.fixture(scope="session")
def preprocessed(session):
    """The whole chain from 10 kHz. Shared, so a test must not set its parameters."""
    return tw.TmsPreprocessing(session.raw, window=(-0.5, 0.5))


@pytest.fixture(scope="session")
def group():
    """Eight people's clean averages, and their controls."""
    return tuple(map(list, zip(*map(tms_averages, range(8)), strict=True)))


@pytest.fixture
def pair(group):
    return group[0][0].copy(), group[1][0].copy()


@pytest.fixture
def both_conditions(pair):
    """Epochs of twelve noisy trials in each condition."""
    noise = np.random.default_rng(0).normal(0, 1e-6, (24, *pair[0].data.shape))
    codes = np.arange(24) % 2
    data = np.array([one.data for one in pair])[codes] + noise
    events = np.column_stack([np.arange(24) * 2000, 0 * codes, codes + 1])
    return mne.EpochsArray(data, pair[0].info, events, pair[0].tmin, {"M1": 1, "shoulder": 2})


@pytest.fixture(scope="session")
def forward(group):
    """MNE's own four-shell model, which no analysis here uses."""
    info = group[0][0].info
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")
    sources = mne.setup_volume_source_space(sphere=sphere, pos=18, exclude=20, verbose="error")
    return mne.make_forward_solution(info, None, sources, sphere, verbose="error")


@pytest.fixture(scope="session")
def real_tep(real_data):
    return real_data / "tms" / "m1_tep-ave.fif"
