import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kerbwatch.collection.columns import Text, pack_columns, unpack_columns

decimals = st.integers(-(10**12), 10**12).map(lambda whole: whole / 1000)
rows = st.tuples(st.none() | st.text(max_size=5), st.floats(), decimals | st.just(np.nan))


@given(st.lists(rows, max_size=30))
def test_any_table_comes_back_as_it_was(table):
    texts, *numbers = ([row[n] for row in table] for n in range(3))
    text, *unpacked = unpack_columns(pack_columns([Text.of(texts), *map(np.array, numbers)]))
    assert [[*text.names, None][code] for code in text.codes] == texts
    np.testing.assert_array_equal(unpacked, numbers)


def test_regular_counts_take_under_two_bytes_each():
    time_s = 1.7e9 + 900 * np.arange(4000)
    count = np.random.default_rng(0).poisson(80, 4000).astype(float)
    assert len(pack_columns([Text.of(["loop"] * 4000), time_s, count])) < 2 * 4000


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"readings",
        pack_columns([np.arange(500.0)])[:-3],
        pack_columns([Text(["a"], np.array([1]))]),
        zlib.compress(bytes(20 << 20)),
    ],
    ids=["empty", "not deflated", "cut short", "unknown text", "too large"],
)
def test_anything_else_is_refused(content):
    with pytest.raises(ValueError):
        unpack_columns(content)
