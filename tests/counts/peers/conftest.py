import pytest

from tests.support.city import simulated_town


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    return simulated_town(tmp_path_factory.mktemp("town"))
