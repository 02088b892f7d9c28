"""Real brokers on loopback, a poor link to one, and plain paho clients to talk to them."""

import getpass
import json
import socket
import subprocess
import threading
import time
import uuid

import paho.mqtt.client as paho

from kerbwatch_exporters.demo.broker import is_listening
from kerbwatch_exporters.demo.relay import Relay
from tests.support.ports import free_port
from tests.support.programs import need_program
from tests.support.waiting import wait_until

# Not 0 for "no limit": with that, mosquitto 2.0.11 hangs up on a publish that it refuses.
ROOMY = "max_queued_messages 1000000\nset_tcp_nodelay true\n"


class Mosquitto:
    """`settings` go before the plain listener. `listener` follows a second one, on `other_port`."""

    def __init__(self, folder, settings=ROOMY, listener=None):
        self._program = need_program("mosquitto")
        self.port, self.other_port = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = folder / f"mosquitto-{self.port}.log"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._process = None
        self.configure(settings, listener)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def configure(self, settings=ROOMY, listener=None):
        text = f"user {getpass.getuser()}\nallow_anonymous true\n{settings}\n"
        text += f"listener {self.port} 127.0.0.1\n"
        if listener is not None:
            text += f"listener {self.other_port} 127.0.0.1\n{listener}\n"
        self._config.write_text(text)
        self._ports = [self.port] if listener is None else [self.port, self.other_port]

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen([self._program, "-c", self._config], stderr=log)
        wait_until(lambda: all(map(is_listening, self._ports)) or self._process.poll() is not None)
        assert self._process.poll() is None, self.log.read_text()

    def signal(self, number):
        self._process.send_signal(number)

    def stop(self, politely=False):
        if self._process:
            self._process.terminate() if politely else self._process.kill()
            self._process.wait()


class PoorLink(Relay):
    """A relay that can also swallow a direction, drop PUBACKs or be slow, and counts its bytes."""

    def __init__(self, to_port):
        self.stalled = self.drops_pubacks = False
        self.delay_s = 0.0
        self.bytes_up = self.bytes_down = 0
        super().__init__(to_port)

    def carry(self, chunk, to_broker):
        time.sleep(self.delay_s)
        if self.stalled:
            return b""
        if to_broker:
            self.bytes_up += len(chunk)
            return chunk
        self.bytes_down += len(chunk)
        while self.drops_pubacks and chunk[:1] == b"\x40":
            chunk = chunk[2 + chunk[1] :]
        return chunk


class Client:
    """A paho client of its own, which keeps what comes on `topics`."""

    def __init__(self, port, topics=(), client_id=None, login=None):
        self.messages = []
        self._answered = threading.Event()
        self.paho = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id or f"test-{uuid.uuid4().hex[:12]}"
        )

        def on_connect(*_):
            client.subscribe([(topic, 1) for topic in topics]) if topics else self._answered.set()

        client.on_connect = on_connect
        client.on_subscribe = lambda *_: self._answered.set()
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.reconnect_delay_set(0.1, 0.2)
        if login:
            client.username_pw_set(*login)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        assert self._answered.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        self.paho.loop_stop()

    def publish(self, messages, retain=False):
        """Publish (topic, payload) pairs at QoS 1, as JSON unless bytes, and await the broker."""
        pending = []
        for topic, payload in messages:
            pending.append(self.publish_nowait(topic, payload, retain))
            if len(pending) == 200:
                _await(pending)
        _await(pending)

    def publish_nowait(self, topic, payload, retain=False):
        content = payload if isinstance(payload, bytes) else json.dumps(payload)
        return self.paho.publish(topic, content, 1, retain)

    def arrivals_s(self):
        """Return when each alert first came, by its id, on the monotonic clock."""
        alerts = [m for m in reversed(self.messages) if "/alerts/" in m.topic]
        return {json.loads(m.payload)["id"]: m.timestamp for m in alerts}

    def payloads(self, part=""):
        """Return the JSON that came on topics that contain `part`, repeats included."""
        return [json.loads(m.payload) for m in list(self.messages) if part in m.topic and m.payload]

    def alerts(self):
        """Return the alerts that came, each once, in order."""
        return list({event["id"]: event for event in self.payloads("/alerts/")}.values())


def _await(pending):
    while pending:
        sent = pending.pop()
        sent.wait_for_publish(60)
        assert sent.is_published()
