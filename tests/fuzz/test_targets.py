"""The fuzz targets still fit their parsers."""

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_each_seed_is_understood_and_nothing_is_not(name):
    run, seeds = TARGETS[name]
    assert [seed for seed in seeds if not run(seed)] == []
    assert not run(b"")
