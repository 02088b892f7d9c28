"""A small simulated town, fitted once."""

from typing import NamedTuple

import pytest

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.history.tables import History
from tests.support.count_trials import at, fit

MONDAY_S = at("2026-02-02")


class Town(NamedTuple):
    bundle: Bundle
    past: History
    future: History

    def days(self, number):
        return self.future.between(until_s=MONDAY_S + number * DAY_S)

    def at(self, day, hour=0):
        """The time, counted from the Monday on which the future starts."""
        return MONDAY_S + day * DAY_S + hour * HOUR_S


def _town(**options):
    history = simulate_loops(sensors=8, start="2026-01-05", **options)
    past = history.between(until_s=MONDAY_S)
    return Town(fit(past), past, history.between(MONDAY_S))


@pytest.fixture(scope="session")
def town():
    """Eight loops that count every 15 min, with occupancy and speed."""
    return _town(days=42, with_occupancy_and_speed=True)


@pytest.fixture(scope="session")
def hourly():
    return _town(days=98, interval_s=3600)


@pytest.fixture(scope="session")
def minutely():
    return _town(days=30, interval_s=60)
