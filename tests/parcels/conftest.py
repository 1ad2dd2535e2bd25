import pytest

import trialwise as tw


@pytest.fixture(scope="session")
def short_meg():
    """Shared, so a test that edits it must copy it."""
    return tw.simulate.resting_meg(10)


@pytest.fixture(scope="session")
def seeg():
    return tw.simulate.resting_seeg(30)
