import pytest


@pytest.fixture
def site(mosquitto_site):
    """Faults are staged on mosquitto alone."""
    return mosquitto_site
