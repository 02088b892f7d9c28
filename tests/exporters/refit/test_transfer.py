"""Every reading arrives once, and only what is missing travels."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from kerbwatch.collection import messages as wire
from kerbwatch.collection.columns import pack_columns
from kerbwatch.collection.replies import reply_to
from kerbwatch.core.bundle import Bundle, write_bundle
from kerbwatch.core.errors import InputError, KerbwatchError
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.releases.release import Refusal
from kerbwatch_exporters.demo.simulate import simulate_buses, simulate_loops
from kerbwatch_exporters.history.tables import History, combine
from kerbwatch_exporters.refit.folder import bundle_digest, open_town
from kerbwatch_exporters.refit.transfer import Transfer
from tests.support.count_trials import changed, rows_of, without
from tests.support.refit import add_readings

LOOPS = simulate_loops(sensors=3, days=9, with_occupancy_and_speed=True)
START_S = LOOPS.counts["time_s"].min()


@pytest.fixture
def town(stack, tmp_path):
    return stack.enter_context(open_town(tmp_path / "town"))


def assert_holds(town, history):
    held = town.archive.history("north")
    for kind in "counts", "fixes":
        assert_frame_equal(getattr(held, kind), getattr(history, kind), check_categorical=False)


def test_a_transfer_that_is_cut_again_and_again_loses_and_repeats_nothing(roadside, town, tmp_path):
    history = combine([changed(LOOPS, "loop-2", count=np.nan), simulate_buses(days=1)])
    add_readings(roadside.store, history)
    noise = np.random.default_rng(0).random(2000)
    write_bundle(Bundle(arrays={"noise": {"values": noise}}), tmp_path / "models")
    roadside.install(tmp_path / "models")
    runs = next(run for run in range(100) if roadside.send(town, replies=7, max_bytes=700))
    assert runs > 10
    assert_holds(town, history)
    assert bundle_digest(town.gateway("north").running) == bundle_digest(tmp_path / "models")
    with open_town(tmp_path / "uncut") as uncut, closing(sqlite3.connect(":memory:")) as db:
        roadside.send(uncut, max_bytes=700)
        sizes = []
        for number, each in enumerate((town, uncut)):
            db.execute(f"ATTACH ? AS t{number}", (str(each.path / "history.db"),))
            sizes += db.execute(f"SELECT sum(length(content)) FROM t{number}.pages").fetchone()
    assert sizes[0] < 1.05 * sizes[1]


def test_readings_that_reach_the_gateway_late_are_collected_too(roadside, town):
    late = "loop-1", START_S + DAY_S, START_S + DAY_S + 2 * HOUR_S
    add_readings(roadside.store, without(LOOPS, *late))
    assert roadside.send(town).readings == len(LOOPS) - 8
    assert roadside.send(town).readings == 0
    add_readings(roadside.store, History(counts=LOOPS.counts[rows_of(LOOPS, *late)]))
    assert roadside.send(town).readings == 3 * 8
    assert_holds(town, LOOPS)


def test_what_the_gateway_has_pruned_stays_and_a_wrong_clock_displaces_nothing(roadside, town):
    add_readings(roadside.store, LOOPS)
    roadside.send(town)
    roadside.store.db.execute("DELETE FROM counts WHERE time_s < ?", (START_S + 3.01 * DAY_S,))
    strays = LOOPS.counts[:2].assign(time_s=[900.0, 4e9])
    add_readings(roadside.store, History(counts=strays))
    roadside.send(town)
    assert_holds(town, LOOPS)


def test_the_folder_keeps_a_year(roadside, town):
    older = replace(LOOPS, counts=LOOPS.counts.assign(time_s=LOOPS.counts["time_s"] - 400 * DAY_S))
    for history in older, LOOPS:
        add_readings(roadside.store, history)
        assert roadside.send(town).readings == len(LOOPS)
        assert_holds(town, history)


@pytest.mark.parametrize(
    ("question", "fault"),
    [
        (wire.AskModels, lambda *_: wire.Models("x/../../../../outside")),
        (wire.AskModels, lambda *_: wire.Hours(b"", None)),
        (wire.AskFile, lambda *_: wire.FilePart(b"", False)),
        (wire.AskHours, lambda asked, good: wire.Hours(good.columns, asked.first)),
        (wire.AskRows, lambda asked, good: wire.Rows(good.columns, asked.start)),
        (wire.AskRows, lambda _, good: wire.Rows(good.columns, (np.inf, ""))),
        (wire.AskRows, lambda _, good: wire.Rows(good.columns[:-9], None)),
        (wire.AskRows, lambda *_: wire.Rows(pack_columns([np.ones(1)] * 6), None)),
    ],
)
def test_a_broken_gateway_is_refused_and_leaves_no_rows(roadside, town, tmp_path, question, fault):
    add_readings(roadside.store, LOOPS.between(until_s=START_S + HOUR_S))
    write_bundle(Bundle(), tmp_path / "models")
    steps, reply = Transfer(town, "north").steps(), None
    with pytest.raises(Refusal, match="malformed"):
        for _ in range(20):
            asked = steps.send(reply)
            reply = reply_to(asked, roadside.store.db, tmp_path / "models", 5000)
            reply = fault(asked, reply) if isinstance(asked, question) else reply
            reply = wire.parse_answer(msgspec.msgpack.encode(wire.Answer(1, "", "", reply))).reply
    assert not len(town.archive.history("north")) and not list(tmp_path.rglob("outside"))


def test_a_folder_is_refused_if_it_is_newer_in_use_or_something_else(town, tmp_path):
    with pytest.raises(KerbwatchError, match="another `refit`"), open_town(town.path):
        pass
    for name, content, cause in [
        ("town.json", '{"format_version": 2, "more": 1}', "format version 2"),
        ("town.json", '{"timezon": "UTC"}', "timezon"),
        ("manifest.json", "{}", "something else"),
    ]:
        (tmp_path / cause).mkdir()
        (tmp_path / cause / name).write_text(content)
        with pytest.raises(InputError, match=cause), open_town(tmp_path / cause):
            pass
