"""The parsers that kerbwatch wrote, each with good inputs to start from.

A target takes any bytes. It may raise only the errors that the parser's callers handle.
"""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import msgspec

from kerbwatch.alerts.events import encode_event
from kerbwatch.commands.gateway_states import read_fleet
from kerbwatch.config.keys import load_config
from kerbwatch.core.errors import InputError
from kerbwatch.core.readings import Count
from kerbwatch.counts.peers.message import BadMessage, decode_counts, encode_counts
from kerbwatch.daemon.status import Status
from kerbwatch.discovery.findings import conclude
from kerbwatch.discovery.survey import Survey
from kerbwatch.formats.catalog import FORMATS
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.connection import Connection, Receipt, Role
from kerbwatch.mqtt.limits import Limits
from kerbwatch.mqtt.wire import Wire
from kerbwatch.releases.release import File, Header, Refusal, parse_header
from kerbwatch_exporters.evaluate.label_columns import LabelOptions
from kerbwatch_exporters.evaluate.labels import Names, read_labels
from kerbwatch_exporters.history.layout_file import load_layouts
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.reader import read_history
from kerbwatch_exporters.incidents.alert_state import read_event
from tests.formats.test_bad_input import assert_sound
from tests.support.devices import AT_S, SAMPLES, Decoder, as_bytes
from tests.support.packets import Encoder, ScriptedSocket
from tests.support.staging import make_alerts


class Target(NamedTuple):
    run: Callable[[bytes], object]  # Returns something true if the input was understood.
    seeds: list[bytes]


TARGETS: dict[str, Target] = {}


def target(*seeds, handled=()):
    def register(parse):
        def run(content):
            with suppress(*handled):
                return parse(content)

        TARGETS[parse.__name__] = Target(run, [*seeds])

    return register


@cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="kerbwatch-fuzz-")


def _as_file(name, content):
    path = Path(_folder().name, name)
    path.write_bytes(content)
    return path


def _publishes(is_v5):
    paho = Encoder(is_v5)
    copies = (paho.publish("a/b", b"on", SubscriptionIdentifier=n)[0] for n in (1, 300))
    return b"".join(copies) + paho.publish("c", bytes(200), 0, True, ContentType="text")[0]


@target(b"\x00" + _publishes(False), b"\x07" + _publishes(True) + b"\x40\x03\x00\x01\x95\xd0\x00")
def wire(content):
    """The first byte picks the protocol and the chunks. How a stream is cut changes nothing."""
    choice, stream, results = int.from_bytes(content[:1]), content[1:], []
    for chunk_bytes in (1 + choice // 2, 1 << 16):
        sock, messages = ScriptedSocket(stream, chunk_bytes), []
        reader = Wire(sock, 0, is_v5=choice % 2 == 1, max_payload_bytes=100)
        while sock.unread and not reader.ended:
            messages += reader.read(marks_copies=choice % 2 == 1)
        results.append((messages, reader.ended, reader.pending(), reader.puback_codes))
    assert results[0] == results[1]
    assert all(len(message.packet_id) in (0, 2) for message in messages)
    return messages


@target(
    b"\x00\x20\x02\x00\x00\x90\x04\x00\x01\x01\x01\x40\x02\x00\x02" + _publishes(False),
    b"\x01\x20\x0a\x00\x00\x07\x13\x00\x05\x24\x01\x25\x00\x90\x04\x00\x01\x00\x01"
    b"\x90\x04\x00\x02\x00\x87\x40\x03\x00\x03\x95" + _publishes(True) + b"\xe0\x02\x8e\x00",
)
def connection(content):
    """Whatever a broker answers ends the connection at worst."""
    sock = ScriptedSocket(content[1:], 8)

    class ScriptedBroker(Broker, frozen=True):
        def connect(self, timeout_s):
            return sock

    role = Role(client_id="fuzz", subscriptions=("a/+", "+/b"), keeps_session=True)
    protocol = "5" if int.from_bytes(content[:1]) % 2 else "3.1.1"
    made = Connection(ScriptedBroker(url="mqtt://127.0.0.1"), role, 1, protocol, Limits(), 0)
    made.dialler.join()
    while sock.unread and not made.ended:
        made.read(0)
        if made.ready:
            made.publish(Receipt("t", b"", retain=True))
        made.write()
    made.limits.weakened(keeps_session=True)
    made.close()
    return made.ready


_FORMATS = [name for name in FORMATS if name in SAMPLES]


@target(
    *(
        bytes([number]) + SAMPLES[name][0].encode() + b"\n" + as_bytes(SAMPLES[name][1])
        for number, name in enumerate(_FORMATS)
    )
)
def payload(content):
    """A byte that picks the device's format, a topic on the rest of that line, and a payload."""
    topic, _, body = content[1:].partition(b"\n")
    decoder = Decoder(_FORMATS[int.from_bytes(content[:1]) % len(_FORMATS)])
    decoded = decoder.router.decode(topic.decode(errors="replace"), body, AT_S + 400)
    return decoded and (assert_sound(decoded) or decoded.readings)


@target(*(topic.encode() + b"\n" + as_bytes(body) for topic, body in SAMPLES.values()))
def discovery(content):
    topic, _, body = content.partition(b"\n")
    survey = Survey()
    survey.hear(topic.decode(errors="replace"), body)
    findings = conclude(survey, AT_S + 400)
    assert not any("Please report this" in line for line in findings.unplaced), findings.unplaced
    return findings.found


_CONFIGS = Path(__file__).parents[2] / "configs"


@target(
    *(path.read_bytes() for path in sorted(_CONFIGS.rglob("*.yaml"))),
    handled=[InputError],
)
def config(content):
    return load_config(_as_file("config.yaml", content))


@target(
    msgspec.json.encode(Header(version=1, targets=("g",), config=File.of("config.yaml", b"a"))),
    handled=[Refusal],
)
def release_header(content):
    return parse_header(content)


@target(encode_counts([Count("a", AT_S, 4, 900, 5.5, 50)]), handled=[BadMessage])
def peer_counts(content):
    return decode_counts(content)


@target(msgspec.json.encode(Status(gateway="g", state="offline", time="2026-03-02T08:00:00Z")))
def status(content):
    return read_fleet({"kerbwatch/g/status": content, "kerbwatch/g/heartbeat": content}).members


@target(*(encode_event(alert, "north") for alert in make_alerts(1)), handled=[ValueError])
def alert(content):
    return read_event(content)


@target(
    b"sensor,time,count\na,2026-03-02T08:00:00Z,4\na,2026-03-02T08:15:00Z,5\n",
    b'Datum;Zeit;"Nord";Sued\n13.03.2026;08:00;1,0;2\n13.03.2026;09:00;3;\n',
    b"site,date,00:00,06:00,12:00,18:00\na,13/03/2026,1,2,3,4\na,14/03/2026,5,6,7,8\n",
    b"vehicle\ttime\tlat\tlon\troute\nb\t1772438400\t1.5\t2.5\t7\nb\t1772438430\t1.5\t2.6\t7\n",
    handled=[InputError],
)
def history(content):
    return len(
        read_history([_as_file("history.csv", content)], ReadOptions(timezone="Europe/Rome"))
    )


@target(
    b"sensor,start,end\na,2026-03-02 08:00,2026-03-02 09:00\n*,2026-03-13,2026-03-14\n",
    b"sensor,time,anomaly\na,2026-03-02 08:00,yes\na,2026-03-02 08:15,no\n",
    handled=[InputError],
)
def labels(content):
    path, reading = _as_file("labels.csv", content), ReadOptions(timezone="Europe/Rome")
    return len(read_labels(path, Names(["a"]), reading, LabelOptions()).rows)


@target(
    b"version: 1\ntables:\n- holds: counts\n  time: Date\n  date_order: day-first\n  clock: Hour\n"
    b"  clock_format: hours\n  timezone: Europe/Berlin\n  sensor: [Site, Lane]\n  count: 5\n",
    handled=[InputError],
)
def layout(content):
    return load_layouts(_as_file("layout.yaml", content))
