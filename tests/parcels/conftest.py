import pytest

import trialwise as tw


@pytest.fixture(scope="session")
def meg():
    return tw.simulate.resting_meg(100)


@pytest.fixture(scope="session")
def cleaned(meg):
    """Shared, so a test must leave its parameters as they are."""
    return tw.MegPreprocessing(meg.raw)


@pytest.fixture(scope="session")
def beamformed(cleaned):
    return tw.ParcelSeries(cleaned)


@pytest.fixture(scope="session")
def seeg():
    return tw.simulate.resting_seeg(30)
