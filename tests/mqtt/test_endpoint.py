"""The ways to a server: through an HTTP proxy, with ALPN, and past strict certificate checks."""

import re
import socket
import ssl
import subprocess
import threading
import time
from pathlib import Path

import pytest
import trustme

from kerbwatch.core.errors import KerbwatchError
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session
from kerbwatch.outbound.webhook import Post, Webhook
from tests.support.alertmanager import WebServer
from tests.support.brokers import Mosquitto
from tests.support.other_brokers import Server
from tests.support.ports import free_port
from tests.support.programs import kerbwatch, need_program
from tests.support.staging import write_certificate
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


class Tinyproxy(Server):
    def start(self):
        config = self.folder / "tinyproxy.conf"
        config.write_text(f"Port {self.port}\nListen 127.0.0.1\nBasicAuth north secret\n")
        self.run([need_program("tinyproxy"), "-d", "-c", config], self.port)


@pytest.fixture
def proxy(stack, tmp_path):
    return stack.enter_context(Tinyproxy(tmp_path))


@pytest.fixture
def by_proxy(proxy, tmp_path):
    (tmp_path / "secret").write_text("secret\n")
    login = {"proxy_username": "north", "proxy_password_file": tmp_path / "secret"}
    return {"proxy": f"http://127.0.0.1:{proxy.port}", **login}


@pytest.fixture
def certificate(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.crt")
    return write_certificate(authority.issue_cert("127.0.0.1"), tmp_path, "server")


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "wss"])
def test_a_broker_is_reached_through_a_proxy(stack, tmp_path, proxy, by_proxy, certificate, scheme):
    listener, tls = "protocol websockets\n" if scheme == "wss" else "", {}
    if scheme != "mqtt":
        listener += "certfile {}\nkeyfile {}".format(*certificate)
        tls = {"ca_file": tmp_path / "ca.crt"}
    port = stack.enter_context(Mosquitto(tmp_path, listener=listener)).other_port
    with Session(Broker(url=f"{scheme}://127.0.0.1:{port}", **tls, **by_proxy), ["a"]) as session:
        session.publish("a", b"hello")
        assert [message.payload for message in session.receive(30)] == [b"hello"]
    assert f"CONNECT 127.0.0.1:{port}" in proxy.log.read_text()


def test_an_alertmanager_is_reached_through_a_proxy(stack, proxy, by_proxy):
    server = stack.enter_context(WebServer())
    post = Post(Webhook(url=server.url, **by_proxy), b"[]", time.monotonic())
    assert wait_until(lambda: post.answer(time.monotonic())).status == 200
    assert "CONNECT 127.0.0.1" in proxy.log.read_text()


def test_a_proxy_that_refuses_or_is_absent_is_named(tmp_path, proxy):
    with Mosquitto(tmp_path) as broker:
        for port, cause in [(proxy.port, "407"), (free_port(), "refused")]:
            flags = ("--broker", broker.url, "--proxy", f"http://127.0.0.1:{port}")
            said = kerbwatch("fleet", *flags, status=1).stderr
            assert f"the proxy, 127.0.0.1:{port}" in said and cause in said


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"proxy": "http://north:secret@127.0.0.1:3128"}, "`proxy_password_file`"),
        ({"proxy": "127.0.0.1:3128"}, "http://HOST:PORT"),
        ({"proxy_username": "north"}, "Add `proxy`"),
        ({"alpn": "mqtt"}, "needs TLS"),
    ],
)
def test_a_mistaken_key_is_refused_without_quoting_a_password(keys, remedy):
    with pytest.raises(BadKey, match=remedy) as refusal:
        Broker(url="mqtt://127.0.0.1", **keys)
    assert "secret" not in str(refusal.value)


def test_the_alpn_protocol_is_asked_for(tmp_path, certificate):
    context, chosen = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(*certificate)
    context.set_alpn_protocols(["http/1.1", "x-amzn-mqtt-ca"])

    def answer():
        with context.wrap_socket(server.accept()[0], server_side=True) as client:
            chosen.append((client.selected_alpn_protocol(), client.recv(1)))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, daemon=True).start()
        url, ca_file = f"mqtts://127.0.0.1:{server.getsockname()[1]}", tmp_path / "ca.crt"
        broker = Broker(url=url, ca_file=ca_file, alpn="x-amzn-mqtt-ca", protocol="5")
        with pytest.raises(KerbwatchError), Session(broker):
            pass
    assert chosen == [("x-amzn-mqtt-ca", b"\x10")]  # An MQTT CONNECT followed.


def test_a_ca_that_python_3_13_refuses_gets_a_remedy_that_works(tmp_path, monkeypatch):
    def as_from_python_3_13(make=ssl.create_default_context, **options):
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    def connect_after(commands):
        subprocess.run(["bash", "-ec", commands], cwd=tmp_path, check=True, capture_output=True)
        listener = f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
        with Mosquitto(tmp_path, listener=listener) as broker:
            url = f"mqtts://localhost:{broker.other_port}"
            with Session(Broker(url=url, ca_file=tmp_path / "ca.crt")) as session:
                return session.link.connected

    need_program("openssl")
    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    with pytest.raises(KerbwatchError, match="keyUsage=critical,keyCertSign"):
        connect_after("""
            openssl req -new -x509 -extensions v3_ca -nodes -keyout ca.key -out ca.crt -subj /CN=CA
            openssl req -new -nodes -keyout server.key -out server.csr -subj /CN=localhost
            openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -out server.crt
        """)
    manual = (Path(__file__).parents[2] / "docs" / "brokers.md").read_text()
    remedy = re.search("```sh\n(openssl.*?)```", manual, re.DOTALL)[1]
    assert connect_after(remedy.replace("broker.example.org", "localhost"))
