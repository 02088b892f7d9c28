"""The courier against Debian's Alertmanager."""

import time

import pytest

from kerbwatch.outbound.alertmanager import BATCH, AlertmanagerCourier
from kerbwatch.outbound.webhook import Webhook
from tests.support.alertmanager import Alertmanager
from tests.support.depot import Depot
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def server(stack, tmp_path):
    return stack.enter_context(Alertmanager(tmp_path)).start()


@pytest.fixture
def depot(stack, tmp_path):
    return stack.enter_context(Depot(tmp_path))


def connect(depot, server, **settings):
    depot.courier = AlertmanagerCourier(Webhook(url=server.url, **settings), depot.open_events)


def test_an_episode_fires_with_its_figures_until_it_is_resolved(server, depot):
    connect(depot, server)
    subject = 'Königstraße "Nord"/2\t{{x}}'
    depot.report(subject)
    depot.deliver()
    (alert,) = server.alerts()
    assert alert["labels"] == {
        "alertname": "flow_drop",
        "severity": "major",
        "service": "kerbwatch",
        "gateway": "north",
        "subject": subject,
        "episode": depot.open_events()[0]["data"]["episode"],
    }
    assert alert["annotations"] == {
        "summary": "38 vehicles where 410 were expected.",
        "started": "2015-04-01T08:00:00Z",
        "observed": "38",
        "expected": "410",
    }
    assert alert["startsAt"] == "2015-04-01T08:00:00.000Z"
    depot.resolve(subject)
    depot.deliver()
    assert server.alerts() == []


@pytest.mark.parametrize("ahead_s", [-1.7e9, -3600, 0, 3e7])
@pytest.mark.parametrize("at_once", [False, True])
def test_a_change_leaves_one_alert_whatever_the_sensors_clock_says(server, depot, ahead_s, at_once):
    connect(depot, server)
    depot.at_s = time.time() + ahead_s
    changes = [("flow_drop", "minor"), ("flow_drop", "major"), ("flow_surge", "major")]
    for kind, severity in [*changes, changes[0]]:
        depot.report("loop-7", kind, severity)
        if not at_once:
            depot.deliver()
            assert server.firing() == [("loop-7", kind, severity)]
    depot.deliver()
    assert server.firing() == [("loop-7", "flow_drop", "minor")]
    depot.resolve("loop-7")
    depot.deliver()
    assert server.firing() == []
    assert depot.store.counters.alerts_set_aside == 0


def test_a_change_just_after_a_restart_ends_the_alert_from_before(server, depot):
    connect(depot, server)
    depot.report("loop-7", severity="minor")
    depot.deliver()
    connect(depot, server)
    depot.turn()
    depot.report("loop-7", severity="major")
    depot.deliver()
    assert server.firing() == [("loop-7", "flow_drop", "major")]


def test_an_open_alert_outlives_the_timeout_only_while_it_is_sent_again(stack, tmp_path, depot):
    server = stack.enter_context(Alertmanager(tmp_path, resolve_timeout="2s")).start()
    connect(depot, server, resend_every_s=0.2)
    depot.report("loop-7")
    depot.deliver()
    expired_s = time.monotonic() + 2.5
    depot.work_until(lambda: time.monotonic() > expired_s and server.firing())
    wait_until(lambda: not server.firing())


def test_a_restarted_alertmanager_gets_back_every_open_alert_and_no_other(server, depot):
    connect(depot, server, resend_every_s=0.5)
    names = [f"loop-{number:03}" for number in range(BATCH + 50)]
    for name in names:
        depot.report(name)
    depot.resolve(names.pop())
    depot.deliver()
    server.stop()
    depot.work_until(lambda: depot.courier.problem)
    server.start()
    depot.work_until(lambda: [alert[0] for alert in server.firing()] == names)
    depot.work_until(lambda: not depot.courier.problem)


def test_a_wrong_path_is_named_and_loses_nothing(server, depot):
    webhook = Webhook(url=f"{server.url}/api/v2/alert")
    depot.courier = AlertmanagerCourier(webhook, depot.open_events)
    depot.report("loop-7")
    assert "/api/v2/alerts" in depot.work_until(lambda: depot.courier.problem)
    assert depot.pending == 1
    connect(depot, server)
    depot.deliver()
    assert server.firing() == [("loop-7", "flow_drop", "major")]
