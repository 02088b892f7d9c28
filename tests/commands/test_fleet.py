"""`kerbwatch fleet`."""

import json
import socket
import threading

import pytest
from click.testing import CliRunner
from paho.mqtt.properties import VariableByteIntegers

from kerbwatch.cli import cli
from tests.support.brokers import Client, Mosquitto
from tests.support.ports import free_port
from tests.support.programs import kerbwatch
from tests.support.strict_relay import StrictRelay

pytestmark = pytest.mark.slow
THEN, LATER = "2026-03-02T08:00:00Z", "2026-03-09T17:30:00Z"


def reports(name, **changes):
    figures = {"time": THEN, "release": "local", "outbox_pending": 0, "silent_sensors": 0}
    return [
        (f"kerbwatch/{name}/heartbeat", figures),
        (f"kerbwatch/{name}/status", {"gateway": name, "state": "online", **figures, **changes}),
    ]


def fleet(broker, *flags, status=0):
    done = CliRunner().invoke(
        cli, ["fleet", "--broker", broker.url, *flags], catch_exceptions=False
    )
    assert done.exit_code == status, done.stderr
    return done


@pytest.fixture
def broker(new_broker):
    return new_broker()


def retain(broker, messages):
    """paho would spend seconds on a large fleet's messages."""
    packets = [b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01t"]
    for number, (topic, payload) in enumerate(messages, 1):
        body = len(topic.encode()).to_bytes(2) + topic.encode() + number.to_bytes(2)
        body += payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        packets.append(b"\x33" + VariableByteIntegers.encode(len(body)) + body)
    with socket.create_connection(("127.0.0.1", broker.port)) as sock, sock.makefile("rb") as reply:
        sock.sendall(b"".join(packets))
        assert len(reply.read(4 * len(packets))) == 4 * len(packets)  # CONNACK and the PUBACKs.


def test_each_gateway_has_a_row_and_an_offline_one_the_figures_of_its_heartbeat(broker):
    last_word = {"time": LATER, "release": "r-12", "outbox_pending": 1200, "silent_sensors": 3}
    retain(
        broker,
        [
            *reports("south", state="degraded", problems=["The card is full."], silent_sensors=2),
            *reports("north", state="offline", release_on_trial=True),
            ("kerbwatch/north/heartbeat", last_word),
            reports("west", state="offline", a_later_member=1)[1],
        ],
    )
    done = fleet(broker)
    heading, north, south, west = done.stdout.splitlines()
    assert heading.split()[:5] == ["GATEWAY", "STATE", "RELEASE", "BACKLOG", "SILENT"]
    assert north.split()[:6] == ["north", "offline", "r-12", "1,200", "3", LATER]
    assert south.split()[:6] == ["south", "degraded", "local", "0", "2", THEN]
    assert south.endswith("The card is full.") and THEN in west
    assert done.stderr == "2 offline, 1 degraded.\n"
    assert json.loads(fleet(broker, "--json").stdout)[0] == {
        "gateway": "north",
        "state": "offline",
        "release": "r-12",
        "release_on_trial": False,
        "outbox_pending": 1200,
        "silent_sensors": 3,
        "last_contact": LATER,
        "version": None,
        "problems": [],
    }


def test_what_no_gateway_wrote_is_skipped_with_a_word(broker):
    junk = [b"up", b"\xff", b"[]", b"{}", b'{"x":' + b"[" * 100_000]
    retain(
        broker,
        [
            *reports("north", state="offline"),
            ("kerbwatch/north/heartbeat", b"?"),
            *reports("poser", gateway="north"),
            *reports("clock", time="yesterday"),
            *reports("text", outbox_pending="many"),
            *((f"kerbwatch/junk-{n}/status", payload) for n, payload in enumerate(junk)),
        ],
    )
    done = fleet(broker, "--json")
    assert [member["gateway"] for member in json.loads(done.stdout)] == ["north"]
    assert "Skipped kerbwatch/clock/status" in done.stderr and "Skipped 4 more" in done.stderr


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_text_from_the_broker_cannot_steer_a_terminal(broker, flags):
    text = "a\x1b[2J\x9b\r\n\u202eb"
    retain(broker, [*reports("north", release=text, problems=[text]), *reports("x\u202ey")])
    done = fleet(broker, *flags)
    lines = (done.stdout + done.stderr).split("\n")
    assert all(line.isprintable() for line in lines) and "[2J" in done.stdout
    assert done.stdout.count("\n") == (1 if flags else 2)


def test_an_empty_broker_and_an_absent_one_are_told_apart(broker):
    done = fleet(broker, "--json")
    assert done.stdout == "[]\n" and "No gateway found" in done.stderr
    absent = f"mqtt://127.0.0.1:{free_port()}"
    assert "refused" in kerbwatch("fleet", "--broker", absent, status=1).stderr


def test_ten_thousand_gateways_are_all_listed_while_they_keep_talking(stack, tmp_path):
    broker = stack.enter_context(Mosquitto(tmp_path))
    names = [f"gateway-{number:05}" for number in range(10_000)]
    retain(broker, (message for name in names for message in reports(name)))
    talker, ended = stack.enter_context(Client(broker.port)), threading.Event()

    def talk():
        while not ended.wait(0.05):
            talker.publish(reports(names[0]), retain=True)

    thread = threading.Thread(target=talk)
    thread.start()
    stack.callback(thread.join)
    stack.callback(ended.set)
    assert [member["gateway"] for member in json.loads(fleet(broker, "--json").stdout)] == names


def test_a_broker_that_cuts_its_answer_short_is_found_out(stack, tmp_path):
    broker = stack.enter_context(Mosquitto(tmp_path, "set_tcp_nodelay true"))
    retain(broker, (message for number in range(3000) for message in reports(f"g{number}")))
    done = fleet(broker, "--json", status=1)
    assert len(json.loads(done.stdout)) == 3000
    assert "max_queued_messages" in done.stderr


def test_where_a_wildcard_brings_nothing_retained_gateways_are_found_by_name(stack, tmp_path):
    broker = stack.enter_context(Mosquitto(tmp_path))
    names = [f"g{number:02}" for number in range(30)]
    retain(broker, (message for name in names for message in reports(name)))
    relay = StrictRelay(broker.port, max_filters=8, wildcards_bring_retained=False)
    stack.enter_context(relay)
    assert "can't know" in fleet(relay).stderr
    done = fleet(relay, "--json", *(f"--gateway={name}" for name in [*names, "typo"]), status=1)
    assert [member["gateway"] for member in json.loads(done.stdout)] == names
    assert "no status for typo" in done.stderr
