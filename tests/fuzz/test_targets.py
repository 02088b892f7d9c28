"""The fuzz targets still fit their parsers."""

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_each_seed_is_understood_and_nothing_is_not(name):
    run, seeds = TARGETS[name]
    assert [seed for seed in seeds if not run(seed)] == []
    assert not run(b"")


@pytest.mark.parametrize(
    "answer",
    [
        b"\x00\x20\x02\x00\x00\x90\x01\x00",  # A SUBACK with half an id.
        b"\x01\x20\x05\x00\x00\x02\x13\x00",  # A CONNACK with half a property.
        b"\x01\x20\x06\x00\x00\x03\x21\x00\x00",  # A Receive Maximum of 0.
    ],
)
def test_a_broker_s_malformed_answer_ends_only_the_connection(answer):
    assert TARGETS["connection"].run(answer) is False
