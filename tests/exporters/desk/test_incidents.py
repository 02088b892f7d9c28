"""The desk's incidents as events come, and what an operator does about them."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kerbwatch.core.errors import InputError, KerbwatchError
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.desk import incidents
from kerbwatch_exporters.desk.database import FILE_NAME, Database
from kerbwatch_exporters.incidents.grouping import group_incidents
from tests.support.desk import Bench, published
from tests.support.events import ALERTS, NOON_S, episode, updated


@settings(max_examples=30)
@given(ALERTS, st.randoms(use_true_random=False))
def test_event_by_event_in_any_order_it_finds_the_incidents_of_the_one_function(alerts, random):
    events = [event for n, alert in enumerate(alerts) for event in episode(f"s{n}", **alert)]
    with tempfile.TemporaryDirectory() as folder, closing(Bench(Path(folder))) as desk:
        desk.hear(*random.sample(events + events[::4], len(events + events[::4])))
        found = desk.get("/api/search")
    assert sorted((i["episodes"], i["summary"], i["ended"]) for i in found) == sorted(
        (i.episodes, i.summary, i.ended) for i in group_incidents(events)
    )


def test_the_list_has_the_open_ones_worst_first_with_the_contracts_members(desk):
    desk.hear(*episode("slight", 9000, severity="minor"), *episode("over", 5000, minutes=1))
    desk.hear(*episode("worst", severity="critical"), *episode("nowhere", None, kind="novel"))
    listed = desk.incidents()
    assert [incident["subjects"] for incident in listed] == [["worst"], ["nowhere"], ["slight"]]
    members = "id kind severity opened started ended lat lon subjects episodes summary"
    assert listed[0].keys() >= set(members.split())
    assert listed[0]["id"] == group_incidents(episode("worst"))[0].id


def test_an_id_and_its_notes_outlast_a_late_earlier_alert_and_a_merger(desk):
    desk.hear(*episode("west"), *episode("east", 1000))
    west, east = sorted(desk.incidents(), key=lambda incident: incident["lon"])
    desk.act(east, "note", text="Crane on site.")
    desk.hear(*episode("earlier", -100, at_s=NOON_S - 600), *episode("between", 500))
    desk.restart()
    (whole,) = desk.incidents()
    assert (whole["id"], len(whole["subjects"])) == (west["id"], 4)
    detail = desk.get(f"/api/incidents/{east['id']}")
    assert (detail["id"], detail["log"][0]["text"]) == (west["id"], "Crane on site.")


def test_an_acknowledgement_and_a_false_mark_last_until_it_worsens(desk):
    (opened,) = episode("a")
    desk.hear(opened)
    desk.act(desk.incidents()[0], "acknowledge", who="Ana")
    desk.act(desk.incidents()[0], "mark", mark="false")
    desk.hear(*episode("b", 100))
    assert [(i["acknowledged_by"], i["mark"]) for i in desk.incidents()] == [("Ana", "false")]
    desk.hear(updated(opened, severity="critical"))
    assert [(i["acknowledged_by"], i["mark"]) for i in desk.incidents()] == [(None, None)]


def test_a_silence_covers_its_place_and_cause_for_its_time(desk):
    desk.hear(*episode("works", minutes=5), *episode("faulty", 5000, kind="sensor_fault"))
    for incident in desk.get("/api/search"):
        desk.act(incident, "silence", hours=4, reason="Resurfacing")
    later = {"at_s": NOON_S + 2 * HOUR_S}
    desk.hear(*episode("works", **later), *episode("beside-faulty", 5010, **later))

    def silenced():
        return {i["subjects"][0] for i in desk.incidents() if i["silenced_until"]}

    assert silenced() == {"works", "faulty"}
    desk.hear(*episode("spread", 500, **later))
    assert silenced() == {"faulty"}
    desk.now_s += 4 * HOUR_S
    assert silenced() == set() and desk.get("/api/overview")["silences"] == []


@pytest.mark.parametrize(
    "action",
    [
        {"action": "note", "text": " "},
        {"action": "note", "text": "x" * 2001},
        {"action": "note", "text": "\ud800"},
        {"action": "mark", "mark": "maybe"},
        {"action": "silence", "hours": 0},
        {"action": "delete"},
    ],
)
def test_a_bad_action_is_refused_and_leaves_no_trace(desk, action):
    desk.hear(*episode("a"))
    (incident,) = desk.incidents()
    assert desk.act(incident, status=400, **action)["error"]
    assert desk.get(f"/api/incidents/{incident['id']}")["log"] == []
    desk.act({"id": "absent"}, "acknowledge", status=404)


def test_past_incidents_are_found_by_words_notes_and_dates(desk):
    desk.hear(*episode("a", minutes=5, name="Große Straße"))
    desk.hear(*episode("b", minutes=5, at_s=NOON_S + 2 * DAY_S))
    desk.act(desk.get("/api/search")[0], "note", text="100% blocked")

    def found(**query):
        return [incident["subjects"][0] for incident in desk.get("/api/search", **query)]

    assert found() == found(q="closure") == ["b", "a"]
    assert found(q="STRASSE closure") == found(to="2026-03-01") == ["a"]
    assert found(q="%") == found(**{"from": "2026-03-02"}) == ["b"]
    assert found(q="' OR 1 --") == found(to="2026-03-01", timezone="Pacific/Auckland") == []


def test_a_plot_gathers_the_recent_figures_of_every_event(desk):
    recent = {"interval_s": 900, "observed": [190, None, 2], "expected": [200, 200, 200]}
    (opened,) = episode("a", recent=recent | {"start": "2026-03-01T11:15:00Z"})
    later = {"start": "2026-03-01T12:00:00Z", "interval_s": 900, "observed": [3], "expected": [210]}
    desk.hear(opened, updated(opened, 900, recent=later), updated(opened, 1800, recent="odd"))
    (alert,) = desk.get(f"/api/incidents/{desk.incidents()[0]['id']}")["alerts"]
    assert [(time_s - NOON_S, seen) for time_s, seen, _ in alert["points"]] == [
        *((-1800, 190), (-900, None), (0, 2), (900, 3), (1800, 2))
    ]


def test_history_is_bounded_by_age_and_number_but_nothing_open_is_dropped(desk, monkeypatch):
    desk.hear(*episode("open"), *(e for n in range(5) for e in episode(f"s{n}", None, minutes=1)))
    monkeypatch.setattr(incidents, "MAX_ENDED", 3)
    with desk.database.transaction() as db:
        assert incidents.prune(db, 0) == 2
        assert incidents.prune(db, desk.now_s + 1) == 3
        assert db.execute("SELECT count(DISTINCT alert) FROM alert_keys").fetchone()[0] == 1
    assert [incident["subjects"] for incident in desk.get("/api/search")] == [["open"]]


def test_junk_is_skipped_and_a_gateway_cannot_speak_for_another(desk):
    (event,) = episode("a")
    junk = [b"\xff", b"[" * 5000, b"{}", b"7"]
    desk.receive(
        *((f"kerbwatch/north/{rest}", j) for rest in ("alerts/a", "open", "status") for j in junk),
        ("kerbwatch/north/open/x", event),
        ("kerbwatch/south/alerts/a", event),
        published(episode("sound", 9000)[0]),
    )
    assert desk.intake.rejected == 14
    assert [incident["subjects"] for incident in desk.incidents()] == [["sound"]]


def test_what_could_not_be_written_is_written_later(desk):
    with desk.database.transaction() as db:
        db.execute("PRAGMA query_only = ON")
    with pytest.raises(sqlite3.Error):
        desk.hear(*episode("a"))
    with desk.database.transaction() as db:
        db.execute("PRAGMA query_only = OFF")
    desk.intake.commit(desk.now_s)
    assert len(desk.incidents()) == 1


def test_a_store_that_is_in_use_newer_or_damaged_is_refused(tmp_path):
    with closing(Database(tmp_path)) as database:
        with pytest.raises(KerbwatchError, match="another desk"):
            Database(tmp_path)
        with database.transaction() as db:
            db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format version 2"):
        Database(tmp_path)
    (tmp_path / FILE_NAME).write_text("Not a database. " * 100)
    with pytest.raises(InputError, match="move the file aside"):
        Database(tmp_path)
