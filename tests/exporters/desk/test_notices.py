"""Which notices go out, and that Apprise gets them to a real server."""

import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.desk import notices
from kerbwatch_exporters.desk.senders import Sender
from tests.support.events import NOON_S, episode, updated


def titles(desk, after_s=10):
    return [title for _, title, _ in desk.notices(after_s)]


def test_an_incident_is_told_once_then_when_it_worsens_and_when_it_ends(desk):
    first, second = episode("a", minutes=60), episode("b", 200, minutes=70)
    desk.hear(first[0])
    assert titles(desk, 1) == []
    desk.hear(second[0])
    ((_, title, body),) = desk.notices()
    assert title == "Closure (major)" and "2 sensors" in body
    desk.restart()
    for event, told in [
        (first[0], []),
        (updated(first[0], 60, severity="critical"), ["Worse: Closure (critical)"]),
        (updated(first[0], 120, severity="major"), []),
        (updated(first[0], 180, severity="critical"), []),
        (first[1], []),
        (second[1], ["Closure ended, back to normal"]),
        (second[1], []),
        (episode("a", at_s=NOON_S + 80 * 60)[0], ["Again: Closure (major)"]),
    ]:
        desk.hear(event)
        assert titles(desk) == told


@pytest.mark.parametrize("ending", ["data_lost", "new_level", "of_the_future", None])
def test_no_other_ending_is_good_news(desk, ending):
    desk.hear(*episode("a", minutes=5, ending=ending))
    ((kind, title, _),) = desk.notices()
    assert kind == "warning" and "not an all-clear" in title


def test_a_detour_is_not_over_between_two_buses(desk):
    told = []
    for number in range(5):
        at_s = desk.now_s = NOON_S + 1200 * number
        for event in episode(
            f"bus-{number}", kind="bus_off_route", route="7", at_s=at_s, minutes=5
        ):
            desk.hear(event)
            told += titles(desk, 300)
    assert len(told) == 3 and told[-1] == "Again: Bus detour (major)"
    assert desk.get("/api/overview")["incidents"][0]["awaits_bus"]
    assert titles(desk, HOUR_S) == ["Bus detour ended, the last bus is back on its route"]


def test_what_is_silenced_false_or_slight_is_not_told_until_that_changes(desk):
    desk.settings = replace(desk.settings, least_severity="major")
    desk.hear(
        *episode("a"),
        *episode("b", 3000),
        *episode("c", 6000),
        *episode("d", None, severity="minor"),
    )
    by_name = {incident["subjects"][0]: incident for incident in desk.incidents()}
    desk.act(by_name["a"], "silence", hours=1)
    desk.act(by_name["b"], "silence", hours=9)
    desk.act(by_name["c"], "mark", mark="false")
    assert titles(desk) == []
    assert [body[0] for _, _, body in desk.notices(HOUR_S)] == ["a"]
    (silence,) = desk.get("/api/overview")["silences"]
    assert desk.client.delete(f"/api/silences/{silence['number']}").status_code == 200
    assert [body[0] for _, _, body in desk.notices()] == ["b"]


def test_a_targets_queue_keeps_its_newest(desk, monkeypatch):
    monkeypatch.setattr(notices, "MAX_QUEUED", 2)
    desk.hear(*(event for name in "abc" for event in episode(name, None)))
    assert [body[0] for _, _, body in desk.notices()] == ["b", "c"]


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if server.status == 200:
                server.taken.append(content)
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.taken = 200, []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_notice_outlasts_a_failed_send_and_a_restart_and_names_stay_text(desk, server):
    sender = Sender(f"json://127.0.0.1:{server.server_port}/?format=html", "--notify 1")
    desk.hear(*episode("<b>a</b> @everyone"))
    with desk.database.transaction() as db:
        notices.queue_notices(db, notices.NoticeSettings([sender.target]), desk.now_s + 10)
    server.status = 503
    assert not sender.send_next(desk.database) and sender.failures == 1
    desk.restart()
    server.status = 200
    assert [sender.send_next(desk.database) for _ in range(2)] == [True, False]
    (notice,) = server.taken
    assert "&lt;" in notice["message"] and "<b>" not in notice["message"]
    assert "@everyone" not in notice["message"] and sender.failures == 0


def test_a_bad_url_is_refused_without_being_shown():
    with pytest.raises(InputError, match="urls:3") as refusal:
        Sender("nothing://secret", "urls:3")
    assert "secret" not in str(refusal.value)
