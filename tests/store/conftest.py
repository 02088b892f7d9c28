from contextlib import closing

import pytest

from kerbwatch.store.files import FILE_NAME, open_database
from kerbwatch.store.store import Store


@pytest.fixture
def store(tmp_path):
    with closing(open_database(tmp_path / FILE_NAME)) as db:
        store = Store(db)
        store.begin()
        yield store
