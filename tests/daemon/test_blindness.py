"""A gateway that would miss a closure says so, with the cause."""

import sqlite3

import pytest

from kerbwatch.core.readings import Count
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.daemon.status import SourceStatus
from tests.support.ingest import Offline
from tests.support.scenario import LIVE_S, message, plain_counts

PICKY = {"topic": "cams/#", "format": "json", "where": {"type": ("car",)}, "interval_s": 900}


@pytest.fixture
def offline(stack, tmp_path):
    return lambda **settings: stack.enter_context(Offline(tmp_path, **settings))


def counts_only(scenario):
    return [pair for pair in scenario.messages if pair[0].startswith("sensors/")]


def test_each_message_is_counted_once_for_its_source_though_a_write_fails(offline):
    gateway = offline(sources=[{"topic": "sensors/#", "format": "count"}, PICKY])
    gateway.send([*plain_counts(4), ("sensors/x", b"{"), ("cams/1", {"type": "cat", "count": 1})])
    gateway.ingest.fail(sqlite3.OperationalError("database is locked"), 0)
    gateway.send([("sensors/all", [payload for _, payload in plain_counts(3, first=4)])])
    gateway.now_s = 70
    assert gateway.sight() == (
        [SourceStatus("sensors/#", 6, 0, 1, 7, 70), SourceStatus("cams/#", 1, 1, 0, 0, None)],
        5,
        [],
    )


def test_a_backlog_larger_than_a_group_is_counted_once_though_a_write_fails(offline):
    gateway, sent = offline(sources=[{"topic": "sensors/#", "format": "count"}]), plain_counts(4500)
    gateway.send(sent[:2500])
    gateway.ingest.fail(sqlite3.OperationalError("database is locked"), 0)
    gateway.send(sent[2400:])
    assert gateway.sight().sources == [SourceStatus("sensors/#", 4600, 0, 0, 4600, 0)]
    figures = gateway.ingest.figures()
    assert (figures["readings_stored"], figures["readings_repeated"]) == (4500, 100)
    assert not any(figures["readings_unscored"].values()) and not gateway.ingest.is_backed_up


def test_a_mistyped_topic_is_silent_until_its_first_reading_and_across_a_restart(offline):
    gateway = offline()
    for source in "sensors/#", "buses/#", "rain/#":
        gateway.wait(source, 4 * HOUR_S)
    gateway.reload()
    assert gateway.blind() == {"sensors/#": "silent"}, "buses rest at night, and rain is rare"
    gateway.send(plain_counts(1))
    assert gateway.changes() == [("north", "opened"), ("north", "normal")] and not gateway.blind()


def test_silent_after_s_holds_for_a_source_that_was_never_heard(offline):
    gateway = offline(sources=[{"topic": "bsues/#", "format": "position", "silent_after_s": 60}])
    gateway.wait("bsues/#", 60)
    assert "bsues/#" in gateway.sight().problems[0]
    gateway.reload(sources=[{"topic": "buses/#", "format": "position"}])
    assert gateway.changes()[-1] == ("north", "unwatched") and not gateway.blind()


@pytest.mark.parametrize(
    ("payload", "cause", "words"),
    [({"type": "Car", "count": 1}, "skipped", "where"), (b"\xff", "rejected", "UTF-8")],
)
def test_a_source_whose_every_message_is_of_no_use_is_blind(offline, caplog, payload, cause, words):
    gateway = offline(sources=[PICKY])
    gateway.send([("cams/1", payload)] * 3)
    assert gateway.blind() == {"cams/#": cause}
    assert words in gateway.sight().problems[0] and gateway.sight().problems[0] in caplog.text
    gateway.send([("cams/1", {"type": "car", "count": 1}), *[("cams/1", payload)] * 50])
    assert not gateway.blind()
    gateway.wait("cams/#", HOUR_S)
    assert gateway.blind() == {"cams/#": cause}


def test_another_town_s_bundle_is_blindness_and_one_new_sensor_is_not(offline, scenario):
    gateway = offline(models=scenario.models)
    gateway.send(plain_counts(80))
    assert gateway.blind() == {"sensors/#": "unmodelled"} and gateway.sight().unmodelled == 5
    assert "s0, s1, s2 and 2 more" in gateway.sight().problems[0]
    assert gateway.changes() == [("north", "opened")], "one alert for the six that never spoke"
    gateway.send(counts_only(scenario)[96:108])
    assert not gateway.blind() and gateway.changes()[-1] == ("north", "normal")


def test_buses_on_none_but_unfitted_routes_are_blindness(offline, scenario):
    gateway = offline(models=scenario.models)
    fixes = [pair for pair in scenario.messages if pair[0].startswith("buses/")]
    gateway.send([(topic, fix | {"route": "99"}) for topic, fix in fixes[:5]])
    assert gateway.blind() == {"buses/#": "unmodelled"}
    gateway.send(fixes[5:10])
    assert not gateway.blind() and gateway.sight().unmodelled == 1


def test_a_fitted_sensor_that_never_speaks_has_a_fault_until_it_does(offline, scenario):
    gateway, messages = offline(models=scenario.models), counts_only(scenario)
    gateway.send([pair for pair in messages[:96] if pair[0] != "sensors/loop-4"])
    assert gateway.changes() == [("loop-4", "opened")] and not gateway.blind()
    gateway.send(messages[96:102])
    assert gateway.changes("sensor_fault") == [("loop-4", "opened"), ("loop-4", "normal")]


def test_a_source_whose_clocks_are_outvoted_is_blind(offline):
    sources = [{"topic": topic, "format": "count"} for topic in ("sensors/#", "lone/#")]
    gateway = offline(sources=sources)
    for step in range(8):
        lone = message(Count("x", 900.0 * step + LIVE_S * (step < 3), 5, 900))[1]
        gateway.send([("lone/x", lone), *plain_counts(5, first=5 * step)])
    assert gateway.blind() == {"lone/#": "unscored"}


def test_clocks_that_ran_ahead_from_the_start_are_followed_back_once_that_lasts(offline):
    gateway = offline()
    gateway.send(plain_counts(20, first=5 * 4 * 48))
    seen = []
    for step in range(4):
        gateway.now_s += 900
        gateway.send(plain_counts(5, first=5 * step))
        seen.append(gateway.blind())
    assert seen == [{}, {"sensors/#": "unscored"}, {}, {}]
    assert gateway.ingest.figures()["readings_unscored"]["out_of_order"] == 10


def test_a_true_reading_replaces_the_one_that_a_wrong_clock_put_in_its_place(offline):
    gateway = offline()
    ahead = [message(Count(f"s{n}", LIVE_S + DAY_S, 1, 900)) for n in range(5)]
    gateway.send([*plain_counts(20), *ahead, *plain_counts(5 * 96, first=20)])
    assert gateway.rows("SELECT min(count) FROM counts") == [(100,)]
    assert gateway.ingest.figures()["readings_conflicting"] == 0
