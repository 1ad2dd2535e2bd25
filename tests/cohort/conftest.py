import shutil

import pytest

import trialwise as tw


@pytest.fixture(scope="session")
def small_bids(tmp_path_factory):
    """Shared: a test that changes it takes `own_bids`."""
    return tw.simulate.bids_cohort(tmp_path_factory.mktemp("small") / "bids", 4, 20)


@pytest.fixture
def own_bids(small_bids, tmp_path):
    return shutil.copytree(small_bids, tmp_path / "bids")


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """The derivatives of 15 participants, inside their data set. The recording of sub-15 is corrupt."""
    root = tw.simulate.bids_cohort(tmp_path_factory.mktemp("lab") / "study", 15, 30)
    (root / "sub-15/eeg/sub-15_task-rest_eeg.vhdr").write_bytes(b"\x00\x01 not a header")
    return tw.run_batch([{"name": "resting-spectrum"}], root, root / "derivatives/trialwise", workers=0)
