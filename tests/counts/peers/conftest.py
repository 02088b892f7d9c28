import pytest

from tests.support.city import simulated_town


@pytest.fixture(scope="session")
def town(once):
    return once("peers", simulated_town)
