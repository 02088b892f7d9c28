import pytest

from kerbwatch.core.bundle import read_bundle
from kerbwatch.core.readings import Count


@pytest.fixture(scope="session")
def bundle(scenario):
    return read_bundle(scenario.models)


@pytest.fixture(scope="session")
def counts(scenario):
    """Two days of six loops. `loop-2` is closed from 09:00 to 12:00 on the first."""
    return [reading for reading in scenario.readings if isinstance(reading, Count)]
