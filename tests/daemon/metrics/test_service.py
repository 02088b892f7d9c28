"""Metrics and the health check, on the real daemon and on a loop that a test holds still."""

import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from kerbwatch.config.metrics import MetricsSettings
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.daemon.metrics.server import MAX_CLIENTS
from kerbwatch.daemon.metrics.service import MetricsService
from kerbwatch.daemon.status import Status
from kerbwatch_exporters.demo.broker import is_listening
from tests.support.alertmanager import get
from tests.support.ports import free_port
from tests.support.programs import need_program
from tests.support.waiting import wait_until

READING = ("sensors/7", {"sensor": "loop-7", "time": "2026-03-02T08:00:00Z", "count": 4})


def samples(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {sample.name: sample for family in families for sample in family.samples}


def listening(daemon):
    sockets = psutil.Process(daemon.process.pid).net_connections("inet")
    return [tuple(sock.laddr) for sock in sockets if sock.status == psutil.CONN_LISTEN]


def turn(service, now_s, **status):
    host = SimpleNamespace(status=lambda: Status(gateway="north", state="online", **status))
    service.work(host, [], now_s)


def test_unless_configured_nothing_listens_and_the_library_is_not_loaded(site):
    daemon = site.daemon()
    daemon.command = (sys.executable, "-X", "importtime", "-m", "kerbwatch")
    daemon.start()
    assert listening(daemon) == []
    assert "msgspec" in daemon.log() and "prometheus_client" not in daemon.log()


def test_the_pages_follow_the_gateway_on_loopback_through_a_reload(site):
    port = free_port()
    daemon = site.daemon(metrics={"port": port})
    daemon.start()
    assert listening(daemon) == [("127.0.0.1", port)]
    site.sensors.publish([READING, ("sensors/7", b"{")])
    wait_until(lambda: samples(port)["kerbwatch_messages_rejected_total"].value == 1)
    assert samples(port)["kerbwatch_readings_stored"].value == 1
    wait_until(lambda: get(port, "/ready") == (200, "online\n"))
    assert get(port, "/")[0] == 404

    daemon.reload()
    site.upstream.stop()
    wait_until(lambda: is_listening(port))
    wait_until(lambda: samples(port)["kerbwatch_degraded"].value == 1)
    code, words = get(port, "/health")
    assert code == 200 and words.startswith("degraded\n") and "upstream" in words
    assert get(port, "/ready")[0] == 503

    daemon.configure(metrics=None)
    daemon.reload()
    assert listening(daemon) == []


def test_silent_clients_hold_up_neither_readings_nor_a_scrape_nor_a_stop(site, stack):
    port = free_port()
    daemon = site.daemon(metrics={"port": port})
    daemon.start()
    for _ in range(3 * MAX_CLIENTS):
        stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(b"GET /met")
    site.sensors.publish([READING])
    wait_until(lambda: samples(port)["kerbwatch_readings_stored"].value == 1)
    threads = psutil.Process(daemon.process.pid).num_threads
    wait_until(lambda: threads() <= MAX_CLIENTS + 4, timeout_s=5)
    daemon.stop()
    assert "Traceback" not in daemon.log()


def test_a_port_in_use_is_a_problem_until_it_is_free(site):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        daemon = site.daemon(metrics={"port": port})
        daemon.start()
        site.sensors.publish([READING])
        (problem,) = daemon.wait_for(state="degraded", readings_stored=1)["problems"]
        assert str(port) in problem and "in use" in problem
    daemon.wait_for(state="online")
    assert get(port, "/health")[0] == 200


def test_a_loop_that_has_stopped_turning_is_unhealthy_until_it_turns(stack):
    port = free_port()
    service = MetricsService(MetricsSettings(port=port, stuck_after_s=100))
    stack.callback(service.close)
    turn(service, time.monotonic() - 101)
    assert get(port, "/health")[0] == get(port, "/ready")[0] == 503
    assert samples(port)["kerbwatch_loop_age_seconds"].value > 100
    turn(service, time.monotonic())
    assert get(port, "/health") == (200, "online\n")


def test_promtool_accepts_the_page_whatever_a_release_is_called(stack):
    port, release = free_port(), 'a"b\\c\nd'
    service = MetricsService(MetricsSettings(port=port))
    stack.callback(service.close)
    turn(service, time.monotonic(), release=release, readings_unscored={"wrong_clock": 2})
    assert samples(port)["kerbwatch_info"].labels["release"] == release
    command, page = [need_program("promtool"), "check", "metrics"], get(port, "/metrics")[1]
    done = subprocess.run(command, input=page, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_an_address_with_a_port_in_it_is_refused():
    with pytest.raises(BadKey, match="goes in `port`"):
        MetricsSettings(address="127.0.0.1:9477")
