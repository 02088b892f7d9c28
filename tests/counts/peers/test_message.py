import pytest
from hypothesis import given
from hypothesis import strategies as st

from kerbwatch.core.readings import Count
from kerbwatch.counts.peers.message import BadMessage, decode_counts, encode_counts

VALUES = st.floats(-1e9, 1e9)
COUNTS = st.builds(
    Count,
    st.text(max_size=20),
    st.floats(0, 4e9),
    VALUES,
    st.none() | st.floats(1, 3600),
    st.none() | VALUES,
    st.none() | VALUES,
)


@given(st.lists(COUNTS, max_size=5))
def test_counts_come_back_exactly(counts):
    assert decode_counts(encode_counts(counts)) == counts


def test_members_and_fields_that_a_later_release_adds_are_ignored():
    payload = b'{"version":1,"more":true,"counts":[["a",0,5,900,null,40,"more"]]}'
    assert decode_counts(payload) == [Count("a", 0, 5, 900, None, 40)]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "malformed"),
        (b"\xff\xfe", "malformed"),
        (b'{"x":' + b"[" * 50_000, "malformed"),
        (b'{"version":1,"counts":[["a",0,"5"]]}', "malformed"),
        (b'{"version":1,"counts":[["a",0,1e999]]}', "malformed"),
        (b'{"version":1,"counts":[["a",1e300,5]]}', "out of range"),
        (b'{"version":1,"counts":[["a",0,5,-900]]}', "out of range"),
        (b'{"version":2,"counts":"anything"}', "version 2"),
        (encode_counts([Count("a", 0, 5)] * 1001), "over 1,000 counts"),
        (b" " * 200_000, "bytes long"),
    ],
    ids=range(10),
)
def test_a_bad_message_is_refused_with_its_cause(payload, cause):
    with pytest.raises(BadMessage, match=cause):
        decode_counts(payload)
