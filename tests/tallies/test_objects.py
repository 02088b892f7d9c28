"""Sightings and passages become counts: each object once, zeros on an empty road."""

import csv
import gzip
import random
from datetime import UTC

import pytest

from kerbwatch.core.readings import Passage, Sighting
from kerbwatch.core.times import parse_time
from tests.support.tallies import START_S, Counter


def seen(times_s, sensor="a"):
    return [Sighting(sensor, START_S + time_s, f"{sensor}{time_s}") for time_s in times_s]


def merged(*lists):
    return sorted((reading for each in lists for reading in each), key=lambda r: r.time_s)


def loop(*times_s):
    return [Passage("a", START_S + t, number % 2 == 0) for number, t in enumerate(times_s)]


@pytest.mark.parametrize("restarts", [False, True])
def test_an_object_counts_once_however_often_it_is_reported(restarts):
    again = Sighting("a", START_S + 75, "a1")
    readings = [*seen([1, 20, 1, 70, 20]), again, *seen([2000, 1, 20, 70])]
    counts = Counter(restarts=restarts).feed(readings).wait(60).counts()
    assert {minute: count for minute, count in counts.items() if count} == {0: 2, 1: 1, 33: 1}


def test_an_object_reported_a_little_late_goes_to_the_next_interval():
    counts = Counter().feed(seen([1, 130, 50, 200])).wait(60).counts()
    assert counts == {0: 1, 1: 1, 2: 1, 3: 1}


def test_the_interval_in_which_listening_began_is_not_a_drop():
    assert Counter().feed(seen([50, 70, 80])).wait(60).counts() == {1: 2}


def test_an_empty_road_gives_zeros_and_no_alert():
    counter = Counter("frigate", interval_s=900).feed(seen([1, 500, 1000, 2000, 3000]))
    counts = counter.wait(6 * 3600).counts(unit_s=900)
    assert counts == {0: 2, 1: 1, 2: 1, 3: 1} | dict.fromkeys(range(4, 27), 0)
    assert counter.alerts == []


def test_an_empty_night_played_at_speed_gives_the_same_zeros():
    evening, morning = seen(range(1, 3600, 100)), seen(range(6 * 3600, 7 * 3600, 100))
    live = Counter(interval_s=900).feed(evening).wait(5 * 3600 + 90).feed(morning)
    played = Counter(interval_s=900).feed(evening + morning)
    assert played.counts() == live.counts()
    assert played.counts()[180] == 0
    assert played.alerts == live.alerts == []


def test_quiet_that_starts_again_after_a_reconnection_still_gives_zeros():
    counter = Counter().feed(seen([1])).wait(3600).wait(3600)
    assert len(counter.counts()) == 120
    assert counter.alerts == []


def test_a_quiet_camera_gets_zeros_from_its_neighbours_time():
    counts = Counter().feed(merged(seen([1]), seen(range(2, 3600, 20), "b"))).counts()
    assert counts == {0: 1} | dict.fromkeys(range(1, 58), 0)


def test_zeros_stop_after_silent_after_s():
    counter = Counter(silent_after_s=600).feed(seen([1])).wait(3600)
    assert max(counter.counts()) == 9
    assert [alert.finding.kind for alert in counter.alerts] == ["feed_silent"]
    assert 30 not in counter.feed(seen([3610, 3700, 3800])).counts()


def test_a_time_when_the_gateway_was_not_listening_is_missing():
    counter = Counter()
    for sighting in seen(range(1, 600, 40)):
        counter.feed([sighting]).wait(39)
    counts = counter.feed(seen(range(7201, 7800, 40))).counts()
    assert 0 not in counts.values()
    assert {5, 125} <= counts.keys()


def test_days_without_a_message_are_missing():
    counts = Counter().feed(seen([*range(1, 600, 10), *range(172800, 174000, 10)])).counts()
    assert set(counts.values()) == {6}


def test_many_busy_sensors_that_stop_together_are_an_outage():
    def junction(from_s):
        return merged(
            *(seen(range(from_s + n, from_s + 1200, 10), s) for n, s in enumerate("abcdef"))
        )

    counter = Counter().feed(junction(0)).wait(3600).feed(junction(4800))
    assert set(counter.counts().values()) == {6}
    assert max(counter.counts()) > 90


def test_a_camera_whose_clock_is_behind_loses_nothing():
    others = [seen(range(1800, 5400, 10), name) for name in "bc"]
    behind = seen(range(0, 3600, 10))
    arrivals = [reading for at_once in zip(*others, behind, strict=True) for reading in at_once]
    counts = Counter().feed(arrivals).counts()
    assert set(counts.values()) == {6}
    assert len(counts) > 50


def test_a_loop_gives_count_and_occupancy_across_intervals():
    counter = Counter().feed(loop(0, 3, 30, 33, 54, 135, 190, 191)).wait(60)
    found = [(count.count, count.occupancy_pct) for count in counter.made]
    assert found == [(3, 20), (0, 100), (0, 25), (1, 1.67)]


def test_redelivered_passages_change_nothing():
    events = loop(*range(0, 300, 5))
    assert Counter().feed(events[:40] + events[10:]).made == Counter().feed(events).made


def test_a_loop_that_never_sends_off_has_no_occupancy():
    counter = Counter().feed(Passage("a", START_S + t, True) for t in range(0, 120, 10)).wait(30)
    assert [(count.count, count.occupancy_pct) for count in counter.made] == [(6, None)] * 2


def test_state_stays_bounded():
    counter = Counter().feed(seen(n / 10 for n in range(5000)))
    assert sum(map(len, counter.pipeline.sequencers[0].snapshot().values())) < 6000
    assert set(counter.counts().values()) == {600}


def test_a_restart_at_every_step_changes_no_count():
    rng = random.Random(1)
    readings = merged(*(seen(rng.sample(range(3000), 60), name) for name in "abc"))
    steady, restarted = (Counter(restarts=r).feed(readings).wait(200) for r in (False, True))
    assert steady.made == restarted.made != []


def test_a_junctions_events_give_its_recorded_counts(data):
    def rows(name):
        with gzip.open(data / "counts/atspm-passages" / name, "rt") as file:
            return [(r["sensor"], parse_time(r["time"], UTC), r) for r in csv.DictReader(file)]

    events = [Passage(sensor, t, row["state"] == "on") for sensor, t, row in rows("events.csv.gz")]
    recorded = {(sensor, t): int(row["count"]) for sensor, t, row in rows("counts.csv.gz")}
    made = Counter().feed(events).wait(30).made
    assert {key: recorded[key] for key in [(c.sensor, c.time_s) for c in made]} == {
        (count.sensor, count.time_s): count.count for count in made
    }
    assert sum(count.count for count in made) == sum(recorded.values())
    assert all(0 <= count.occupancy_pct <= 100 for count in made if count.occupancy_pct)


def test_one_passage_dated_ahead_does_not_freeze_occupancy():
    events = loop(*range(0, 600, 5))
    events.insert(30, Passage("a", START_S + 3600, True))
    neighbour = [Passage("b", event.time_s, event.occupied) for event in loop(*range(0, 605, 5))]
    made = Counter().feed(e for both in zip(neighbour, events, strict=True) for e in both).made
    assert {(c.count, c.occupancy_pct) for c in made if c.sensor == "a"} == {(6, 50)}
