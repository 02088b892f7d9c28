"""Readings that are stored many at a time are stored as they would be one by one."""

import random
from math import nan

import pytest

from kerbwatch.core.readings import Count, Fix, Passage, Rain
from kerbwatch.core.times import DAY_S

NOW_S = 20_000.0 * DAY_S
ODDITIES = {
    "none": lambda readings, at: readings[at],
    "a repeat of its neighbour": lambda readings, at: readings[at - 1],
    "a repeat with another value": lambda readings, at: Count("s0", NOW_S, -at),
    "a late one": lambda readings, at: Count("late", NOW_S - 2 * DAY_S - at, 1),
    "a speed alone": lambda readings, at: Count("radar", NOW_S + at, nan, 60, None, 50),
    "a fix": lambda readings, at: Fix("bus", NOW_S + at, 1, 2, route="7"),
    "rain": lambda readings, at: Rain(NOW_S + at, 3),
    "a tally": lambda readings, at: Passage("loop", NOW_S + at, occupied=True),
}


def content(store):
    tables = "counts", "fixes", "rain"
    return [store.db.execute(f"SELECT * FROM {table}").fetchall() for table in tables]


@pytest.mark.parametrize("oddity", ODDITIES)
def test_a_long_list_with_a_few_odd_readings(store, oddity):
    readings = [Count(f"s{n % 7}", NOW_S + n // 7 * 60, n, 60, n % 100) for n in range(333)]
    for at in random.Random(oddity).sample(range(1, len(readings)), 4):
        readings[at] = ODDITIES[oddity](readings, at)
    store.readings.add("loops", [], NOW_S)
    store.db.execute("SAVEPOINT empty")
    new, repeated = store.readings.add("loops", readings, NOW_S)
    together = content(store)
    assert store.readings.stored == sum(map(len, together))
    assert len(repeated) == (4 if "repeat" in oddity else 0)

    store.db.execute("ROLLBACK TO empty")
    singly = [store.readings.add("loops", [reading], NOW_S) for reading in readings]
    assert content(store) == together
    assert new == [reading for some, _ in singly for reading in some]
