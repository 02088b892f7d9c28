"""Logins, TLS and servers that misbehave."""

import base64
import socket
import ssl
import threading
from contextlib import suppress

import pytest
import trustme

from kerbwatch.outbound.alertmanager import MAX_HUNG_POSTS, TRIES, AlertmanagerCourier
from kerbwatch.outbound.webhook import Webhook
from tests.support.alertmanager import WebServer
from tests.support.depot import Depot
from tests.support.gateway import Daemon
from tests.support.programs import kerbwatch


@pytest.fixture
def depot(stack, tmp_path):
    depot = stack.enter_context(Depot(tmp_path))
    depot.report("loop-7")
    return depot


def connect(depot, url, **settings):
    depot.courier = AlertmanagerCourier(Webhook(url=url, **settings), depot.open_events)


def problem(depot):
    return depot.work_until(lambda: depot.courier.problem)


def test_a_token_is_read_afresh_and_never_shown(stack, depot, tmp_path, caplog):
    server = stack.enter_context(
        WebServer(lambda r, _: 200 if r.headers["Authorization"] == "Bearer fresh" else 401)
    )
    token = tmp_path / "token"
    token.write_text("stale-secret\n")
    connect(depot, f"{server.url}/hook?key=query-secret", token_file=token)
    assert "401" in problem(depot)
    assert "secret" not in depot.courier.problem + caplog.text
    token.write_bytes(b"\xef\xbb\xbffresh\r\n")
    depot.deliver()
    assert server.requests[-1].path == "/hook?key=query-secret"


def test_a_password_goes_as_basic_authentication(stack, depot, tmp_path):
    server = stack.enter_context(WebServer())
    (tmp_path / "password").write_text("pä ss\n")
    connect(depot, server.url, username="north", password_file=tmp_path / "password")
    depot.deliver()
    login = base64.b64encode("north:pä ss".encode()).decode()
    assert server.requests[-1].headers["Authorization"] == f"Basic {login}"


def test_a_redirect_is_not_followed(stack, depot):
    elsewhere = stack.enter_context(WebServer())
    server = stack.enter_context(WebServer(lambda *_: 307))
    server.location = elsewhere.url
    connect(depot, server.url)
    assert "redirect" in problem(depot)
    assert (elsewhere.requests, depot.pending) == ([], 1)


def test_a_proxy_in_the_environment_is_not_used(stack, depot, monkeypatch):
    proxy, server = stack.enter_context(WebServer()), stack.enter_context(WebServer())
    for name in ("http_proxy", "all_proxy", "no_proxy"):
        for spelling in (name, name.upper()):
            monkeypatch.setenv(spelling, "" if name == "no_proxy" else proxy.url)
    connect(depot, server.url)
    depot.deliver()
    assert server.accepted and not proxy.requests


@pytest.mark.parametrize(
    ("name", "is_trusted", "cause"),
    [("127.0.0.1", True, None), ("127.0.0.1", False, "issuer"), ("a.example", True, "mismatch")],
)
def test_a_certificate_is_verified(stack, depot, tmp_path, name, is_trusted, cause):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    (authority if is_trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    server = stack.enter_context(WebServer(tls=context))
    connect(depot, server.url, ca_file=tmp_path / "ca.pem")
    if cause:
        assert cause in problem(depot) and not server.requests
    else:
        depot.deliver()
        assert server.accepted


def test_an_answer_that_never_ends_is_given_up_and_tried_again(stack, depot):
    hung_up = threading.Event()

    def drip(request, _):
        if hung_up.is_set():
            return 200
        with suppress(OSError):
            while not hung_up.wait(0.05):
                request.wfile.write(b"H")
        hung_up.set()
        return None

    server = stack.enter_context(WebServer(drip))
    connect(depot, server.url, timeout_s=1)
    assert "timed out" in problem(depot)
    depot.deliver()


def test_a_hung_name_server_costs_only_a_few_threads(stack, depot, monkeypatch):
    server = stack.enter_context(WebServer())
    released, asked, resolve = threading.Event(), [], socket.getaddrinfo
    stack.callback(released.set)

    def hang(*arguments):
        asked.append(arguments)
        released.wait()
        return resolve(*arguments)

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    connect(depot, server.url)
    for now_s in range(-10_000, 0, 100):
        depot.courier.work(depot.store.outbox, now_s)
    depot.work_until(lambda: len(asked) >= MAX_HUNG_POSTS)
    assert len(asked) == MAX_HUNG_POSTS
    released.set()
    depot.deliver()


def test_one_alert_that_is_always_refused_is_set_aside_and_the_rest_arrive(stack, depot):
    def answer(_, alerts):
        return 400 if any(alert["labels"]["subject"] == "loop-9" for alert in alerts) else 200

    server = stack.enter_context(WebServer(answer))
    for number in range(8, 12):
        depot.report(f"loop-{number}")
    connect(depot, server.url)
    depot.deliver()
    subjects = [alert["labels"]["subject"] for alert in server.accepted]
    assert subjects[:4] == ["loop-7", "loop-8", "loop-10", "loop-11"]
    assert depot.store.counters.alerts_set_aside == 1


def test_a_server_that_refuses_everything_costs_no_alert(stack, depot):
    server = stack.enter_context(WebServer(lambda *_: 400))
    connect(depot, server.url)
    depot.work_until(lambda: len(server.requests) > TRIES + 1)
    server.answer = lambda *_: 200
    depot.deliver()
    assert server.accepted and depot.store.counters.alerts_set_aside == 0


URL = "http://127.0.0.1:1"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"url": "127.0.0.1:9093"}, "url: not a web address"),
        ({"url": "http://me:hunter2@127.0.0.1"}, "url: this holds a login"),
        ({"url": URL, "ca_file": "ca.pem"}, "ca_file: this needs TLS"),
        ({"url": URL, "username": "me"}, "needs both"),
        ({"url": URL, "token_file": "absent"}, "alertmanager[0].token_file"),
        ({"url": URL, "token_file": "empty"}, "no token"),
        ({"url": "https://127.0.0.1:1", "ca_file": "empty"}, "alertmanager[0].ca_file"),
        ([{"url": URL}, {"url": URL}], "its own `name`"),
    ],
)
def test_check_refuses_what_could_not_work(tmp_path, settings, words):
    (tmp_path / "empty").touch()
    daemon = Daemon(tmp_path, "mqtt://127.0.0.1:1", "mqtt://127.0.0.1:1", alertmanager=settings)
    said = kerbwatch("check", "--config", daemon.config, status=2).stderr
    assert words in said and "hunter2" not in said
