import pytest

from tests.support.refit import Engineer, Roadside


@pytest.fixture
def roadside(stack, tmp_path):
    return stack.enter_context(Roadside(tmp_path))


@pytest.fixture
def engineer(mosquitto_site):
    return Engineer(mosquitto_site)
