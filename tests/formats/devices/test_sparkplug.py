"""Sparkplug's aliases follow births and deaths, across restarts and within a bound."""

import zlib

import pytest

from tests.support.devices import Decoder, sparkplug, sparkplug_metrics

DATA = sparkplug("DDATA", {"alias": 1, "int": 75})


def node(event, sequence):
    return sparkplug(event, {"name": "bdSeq", "type": 4, "long": sequence})


def birth(name="Total", **options):
    return sparkplug("DBIRTH", {"name": name, "alias": 1, "type": 2, "int": 70}, **options)


@pytest.fixture
def born():
    decoder = Decoder("sparkplug-b")
    decoder.decode(*node("NBIRTH", 4))
    decoder.decode(*birth())
    return decoder


def test_aliases_survive_a_restart(born):
    born.restart()
    assert [(r.sensor, r.total) for r in born.decode(*DATA).readings] == [("city/cab/io/Total", 75)]


def test_data_changes_no_state(born):
    assert born.router.changed_state()
    born.decode(*DATA)
    assert born.router.changed_state() is None


@pytest.mark.parametrize("ending", [node("NDEATH", 4), node("NBIRTH", 5), sparkplug("DDEATH")])
def test_an_alias_is_never_guessed_after_its_session(born, ending):
    born.decode(*ending)
    assert born.decode(*DATA).rejection.cause == "no_birth"


def test_an_earlier_sessions_death_is_ignored(born):
    born.decode(*node("NDEATH", 3))
    assert born.decode(*DATA).readings


def test_a_new_birth_replaces_the_aliases(born):
    born.decode(*birth("Temperature"))
    assert born.lines(*DATA) == []


def test_null_is_not_zero_and_signed_values_keep_their_sign(born):
    assert born.lines(*sparkplug("DDATA", {"alias": 1, "null": True, "int": 0})) == []
    assert born.lines(*sparkplug("DDATA", {"alias": 1, "int": 2**32 - 2}))[0]["total"] == -2


def test_named_data_needs_no_birth_and_a_birth_is_no_passage():
    decoder = Decoder("sparkplug-b", field=("Loop*",), kind="passage")
    metric = {"name": "Loop3", "bool": True}
    assert decoder.lines(*sparkplug("NDATA", metric))[0]["occupied"] is True
    assert decoder.lines(*sparkplug("NBIRTH", metric)) == []


def test_a_templates_members_are_read_by_its_alias_but_not_from_its_definition():
    decoder, members = Decoder("sparkplug-b"), sparkplug_metrics({"name": "Total", "long": 5})
    definition = {"name": "Lane", "type": 19, "template": members + b"\x28\x01"}
    instance = {"name": "Lane1", "alias": 3, "type": 19, "template": members}
    for message in [
        sparkplug("NBIRTH", definition, instance),
        sparkplug("NDATA", {"alias": 3, "template": members}),
    ]:
        assert [line["sensor"] for line in decoder.lines(*message)] == ["city/cab/Lane1/Total"]


def test_a_compressed_body_is_read(born):
    body = zlib.compress(DATA[1])
    wrapped = b"\x22\x12SPBV1.0_COMPRESSED\x2a" + bytes([len(body)]) + body
    assert born.lines(DATA[0], wrapped)[0]["total"] == 75


def test_a_flood_of_nodes_leaves_bounded_state():
    decoder = Decoder("sparkplug-b")
    metrics = [{"name": f"Lane{n}/Total", "alias": n} for n in range(100)]
    for number in range(400):
        decoder.decode(*sparkplug("NBIRTH", *metrics, node=f"n{number}"))
    assert len(decoder.router.changed_state()) < 400_000
    assert decoder.lines(*sparkplug("NDATA", {"alias": 7, "int": 1}, node="n399"))


def test_damaged_state_is_dropped(born):
    born.router.restore(b"\xc1 not state")
    assert born.decode(*birth()).readings
