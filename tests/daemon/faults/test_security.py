"""TLS, client certificates, passwords and WebSockets, on both links."""

import json
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
import trustme

from kerbwatch.core.errors import KerbwatchError
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session
from tests.support.brokers import ROOMY, Mosquitto
from tests.support.gateway import Site
from tests.support.programs import kerbwatch, need_program
from tests.support.scenario import plain_counts
from tests.support.staging import make_alerts, queue_alerts, write_certificate

pytestmark = pytest.mark.slow
PASSWORD = "correct horse battery"


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.crt")
    return authority


def tls_listener(certificate, folder):
    cert, key = write_certificate(certificate, folder, "broker")
    return f"cafile {folder / 'ca.crt'}\ncertfile {cert}\nkeyfile {key}\n"


def new_site(stack, folder, listener, settings=ROOMY):
    brokers = [stack.enter_context(Mosquitto(folder, settings, listener)) for _ in range(2)]
    return Site(stack, folder, *brokers)


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_both_links_work_over_each_transport(stack, tmp_path, authority, scheme):
    listener, login = "protocol websockets\n" if "ws" in scheme else "", {}
    if scheme != "ws":
        listener += tls_listener(authority.issue_cert("127.0.0.1"), tmp_path)
        listener += "require_certificate true\n"
        cert, key = write_certificate(authority.issue_cert("north"), tmp_path, "north")
        login = {"ca_file": tmp_path / "ca.crt", "cert_file": cert, "key_file": key}
    site = new_site(stack, tmp_path, listener)
    links = {
        name: {"url": f"{scheme}://127.0.0.1:{broker.other_port}", **login}
        for name, broker in (("local", site.local), ("upstream", site.upstream))
    }
    daemon = site.daemon(**links)
    ids = queue_alerts(daemon, make_alerts(3, "abc"))
    daemon.start()
    site.sensors.publish([("sensors/big", b" " * 2_000_000), *plain_counts(100)])
    for _ in range(500):  # Left idle, mosquitto sends a WebSocket only 40 kB a second.
        site.sensors.publish([("unread", b"")])
    daemon.wait_for(readings_stored=100, messages_rejected=1, outbox_pending=0)
    site.wait_for_alerts(ids)


def issue(authority, name, *days):
    start, end = (datetime.now(UTC) + timedelta(days=number) for number in days)
    return authority.issue_cert(name, not_before=start, not_after=end)


@pytest.mark.parametrize(
    ("days", "name", "ca_file", "cause"),
    [
        ((10, 20), "127.0.0.1", "ca.crt", "not yet valid"),
        ((-10, 10), "other.test", "ca.crt", "mismatch"),
        ((-10, 10), "127.0.0.1", None, "certificate was refused"),
    ],
)
def test_a_certificate_is_verified_and_its_fault_named(
    tmp_path, authority, days, name, ca_file, cause
):
    listener = tls_listener(issue(authority, name, *days), tmp_path)
    with Mosquitto(tmp_path, listener=listener) as broker:
        url, ca_file = f"mqtts://127.0.0.1:{broker.other_port}", ca_file and tmp_path / ca_file
        with pytest.raises(KerbwatchError, match=cause), Session(Broker(url=url, ca_file=ca_file)):
            pass


def test_an_expired_certificate_is_named_and_a_renewed_one_is_taken(stack, tmp_path, authority):
    bad, cause = issue(authority, "127.0.0.1", -20, -10), "expired"
    site = new_site(stack, tmp_path, tls_listener(bad, tmp_path))
    url = f"mqtts://127.0.0.1:{site.upstream.other_port}"
    daemon = site.daemon(upstream={"url": url, "ca_file": tmp_path / "ca.crt"})
    queue_alerts(daemon, make_alerts(2))
    daemon.start(connected=False)
    daemon.wait_for(lambda s: cause in " ".join(s["problems"]), outbox_pending=4)
    assert cause in daemon.log()
    renewed = trustme.CA()
    renewed.cert_pem.write_to_path(tmp_path / "ca.crt")
    tls_listener(renewed.issue_cert("127.0.0.1"), tmp_path)
    site.upstream.stop(), site.upstream.start()
    daemon.wait_for(state="online", outbox_pending=0)


def test_a_password_is_read_afresh_from_its_file_and_shown_nowhere(stack, tmp_path):
    users, secret = tmp_path / "users", tmp_path / "secret"
    make_users = [need_program("mosquitto_passwd"), "-b", "-c", users, "north", PASSWORD]
    subprocess.run(make_users, check=True)
    site = new_site(stack, tmp_path, None, f"{ROOMY}password_file {users}")
    secret.write_text(f"{PASSWORD} mistyped\n")
    login = {"username": "north", "password_file": secret}
    daemon = site.daemon(
        local={"url": site.local.url, **login}, upstream={"url": site.upstream.url, **login}
    )
    daemon.start(connected=False)
    refused = daemon.wait_for(
        lambda s: ["not authorized" in p for p in s["problems"]] == [True] * 2
    )
    secret.write_bytes(f"\N{BOM}{PASSWORD}\r\n".encode())
    daemon.wait_for(state="online")
    shown = [daemon.log(), json.dumps([refused, site.room.payloads()])]
    shown.append(kerbwatch("check", "--config", daemon.config).stdout)
    assert not any(PASSWORD in text for text in shown)
