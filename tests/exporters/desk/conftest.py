from contextlib import closing

import pytest

from tests.support.desk import Bench


@pytest.fixture
def desk(tmp_path):
    with closing(Bench(tmp_path / "desk")) as bench:
        yield bench
