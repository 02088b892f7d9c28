"""Fixtures for every test and benchmark."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real histories and payloads."""
    folder = os.environ.get("KERBWATCH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the reference data: set KERBWATCH_DATA to its folder")
    return Path(folder).resolve()
