import pytest

from kerbwatch.core.bundle import read_bundle
from kerbwatch.core.readings import Count


@pytest.fixture(scope="session")
def bundle(scenario):
    return read_bundle(scenario.models)


@pytest.fixture(scope="session")
def counts(scenario):
    """Six loops from midnight to 17:00. `loop-2` is closed from 09:00 to 12:00."""
    return [reading for reading in scenario.readings if isinstance(reading, Count)][: 6 * 4 * 17]
