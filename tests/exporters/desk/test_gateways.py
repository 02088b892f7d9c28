"""What the desk makes of gateways' statuses and lists of open alerts."""

import pytest

from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.desk.gateways import missing_topics
from tests.support.events import episode

OPENED, RESOLVED = episode("a", minutes=30)
EPISODE = OPENED["data"]["episode"]


def listing(time, *episodes):
    return "kerbwatch/north/open", {"version": 1, "time": time, "episodes": episodes}


def status(**members):
    return "kerbwatch/north/status", {"state": "online", "outbox_pending": 0} | members


def test_a_late_desk_learns_what_is_open_and_one_that_was_away_what_has_ended(desk):
    desk.receive(("kerbwatch/north/open/0", OPENED), listing("1", EPISODE), retained=True)
    assert [incident["episodes"] for incident in desk.incidents()] == [[EPISODE]]
    desk.restart()
    desk.receive(("kerbwatch/north/open/0", OPENED), listing("2"), retained=True)
    desk.hear(OPENED)
    assert desk.incidents() == []
    assert desk.get("/api/search")[0]["outcome"].startswith("not an all-clear")
    desk.hear(RESOLVED)
    assert desk.get("/api/search")[0]["outcome"] == "back to normal"


def test_a_repeat_of_an_older_list_hides_no_closure_and_a_later_one_brings_it_back(desk):
    desk.receive(listing("1"))
    desk.hear(OPENED)
    desk.restart()
    desk.receive(listing("1"), retained=True)
    (incident,) = desk.incidents()
    desk.receive(listing("2"))
    desk.receive(listing("3", EPISODE))
    assert desk.incidents() == [incident]


def test_a_gateway_with_no_list_is_followed_by_its_count_of_open_alerts(desk):
    desk.receive(status(open_alerts=2))
    desk.hear(OPENED)
    assert desk.get("/api/overview")["gateways"][0]["untold"] == 1
    desk.receive(status(open_alerts=0, state="offline"), status(open_alerts=0, outbox_pending=1))
    desk.receive(status(open_alerts=0, state="degraded"))
    assert len(desk.incidents()) == 1
    desk.receive(status(open_alerts=0))
    assert desk.incidents() == desk.get("/api/overview")["gateways"] == []


@pytest.mark.parametrize(
    ("members", "condition"),
    [
        ({}, "online"),
        ({"state": "offline"}, "offline"),
        ({"state": "degraded", "problems": ["The store is full."]}, "degraded"),
        ({"state": "degraded", "local_connected": False}, "blind"),
        ({"state": "degraded", "sources": [{"blind": None}, {"blind": "unmodelled"}]}, "blind"),
    ],
)
def test_a_gateway_that_would_miss_trouble_stands_out(desk, members, condition):
    desk.receive(status(**members))
    assert [gateway["condition"] for gateway in desk.get("/api/gateways")] == [condition]
    assert bool(desk.get("/api/overview")["gateways"]) == (condition != "online")


def test_a_silent_feed_is_blindness_and_an_overdue_status_is_not_believed(desk):
    desk.receive(status())
    desk.hear(*episode("north", None, kind="feed_silent", summary="Nothing has come."))
    (gateway,) = desk.get("/api/gateways")
    assert (gateway["condition"], gateway["problems"]) == ("blind", ["Nothing has come."])
    desk.now_s += 3 * HOUR_S
    assert desk.get("/api/gateways")[0]["condition"] == "unheard"


def test_what_the_broker_left_out_is_asked_for_by_name(desk):
    def missing():
        with desk.database.transaction() as db:
            return missing_topics(db, desk.now_s + 60)

    for message, wanted in [
        (("kerbwatch/north/heartbeat", {}), ["kerbwatch/north/status"]),
        (status(open_alerts=1), ["kerbwatch/north/open"]),
        (listing("1", None, EPISODE), ["kerbwatch/north/open/1"]),
        (("kerbwatch/north/open/1", OPENED), []),
    ]:
        desk.receive(message)
        assert missing() == wanted


def test_clearing_a_retained_status_retires_the_gateway_and_its_alerts(desk):
    desk.hear(OPENED)
    desk.receive(("kerbwatch/north/status", b""))
    assert desk.incidents() == desk.get("/api/gateways") == []
