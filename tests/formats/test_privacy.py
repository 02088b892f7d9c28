"""Plates, names and mapped serials reach no reading, rejection or saved state."""

import pytest

from kerbwatch.core.times import time_zone
from kerbwatch.formats.catalog import FORMATS
from kerbwatch.formats.router import Router
from kerbwatch.formats.source import Source
from tests.support import devices as make
from tests.support.devices import IMEI, PERSON, PLATE, SAMPLES, SERIAL, Decoder, as_bytes

NAMES = {IMEI: "bus-9", SERIAL: "north"}


def leaks(*things):
    text = repr(things).lower()
    secrets = (IMEI, SERIAL, PLATE, *PERSON.split())
    return [secret for secret in secrets if secret.lower() in text]


@pytest.mark.parametrize("name", FORMATS)
def test_nothing_private_leaks_even_if_cut_short_or_sent_to_the_wrong_source(name):
    decoder = Decoder(name, names=NAMES)
    private = ("a", {"plate": PLATE, PERSON: 1, "time": PLATE, "count": PERSON, "sensor": IMEI})
    for topic, payload in [*SAMPLES.values(), private]:
        content = as_bytes(payload)
        for part in (content, content[:-2], content[-150:], content + b" " * 2**20):
            assert not leaks(decoder.decode(topic, part), decoder.router.changed_state())


def test_an_id_is_mapped_whole_or_by_its_levels():
    names = {SERIAL.lower(): "door", f"{SERIAL}/2/out": "exit"}
    lines = Decoder("milesight", names=names).lines(*make.milesight())
    assert [line["sensor"] for line in lines] == ["door/2/in", "exit"]


def test_an_id_that_only_contains_a_mapped_one_is_left_alone():
    decoder = Decoder("count", names={"7": "mill-road"})
    readings = [decoder.lines("s", SAMPLES["count"][1] | {"sensor": s}) for s in ("7", 7, "a-7")]
    assert [lines[0]["sensor"] for lines in readings] == ["mill-road", "mill-road", "a-7"]


def test_a_serial_mapped_for_one_line_does_not_leak_through_another():
    lines = Decoder("milesight", names={f"{SERIAL}/2/in": "entry"}).lines(*make.milesight())
    assert len(lines) == 2
    assert not leaks(lines)


@pytest.mark.parametrize("keys", [{"names": NAMES}, {"vehicle": "bus-9"}])
def test_a_serial_in_the_sources_own_topic_is_hidden(keys):
    topic, payload = make.teltonika()
    decoder = Decoder("teltonika", topic, **keys)
    assert decoder.lines(topic, payload)[0]["vehicle"] == "bus-9"
    assert not leaks(decoder.decode(topic, payload), decoder.decode(topic, b"{"))


def test_an_id_mapped_by_one_source_is_hidden_in_anothers_rejections():
    sources = [
        Source(topic="+/data", format="teltonika", names=NAMES),
        Source(topic="#", format="count"),
    ]
    decoded = Router(sources, time_zone("UTC")).decode(f"{IMEI}/status", b"up", 0.0)
    assert decoded.rejection.topic == "bus-9/status"


def test_an_owntracks_users_name_is_in_no_rejection():
    assert not leaks(Decoder("owntracks").decode("owntracks/alex/phone", b"{"))


def test_the_excerpt_still_shows_the_payloads_shape():
    rejection = Decoder("count").decode("s", b'{"sensor": "Ab-12", "count": NaN').rejection
    assert rejection.excerpt == '{"sensor": "xx-99", "count": NaN'
