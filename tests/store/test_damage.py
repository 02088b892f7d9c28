"""Damage smaller than a page, which leaves the file's structure sound."""

import json
import random
from itertools import count
from unittest.mock import Mock

from kerbwatch.config.keys import Config
from kerbwatch.config.loading import Setup
from kerbwatch.core.bundle import Bundle
from kerbwatch.daemon.ingest import STORE_ERRORS, Ingest
from kerbwatch.daemon.links import follow_sources
from kerbwatch.formats.source import Source
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.wire import Message
from kerbwatch.store.files import FILE_NAME, PAGE_BYTES
from tests.support.scenario import plain_counts


def commit_some(state_dir, first):
    """Return how many of 20 messages a new `Ingest` gets committed, in a few tries."""
    state_dir.mkdir(exist_ok=True)
    broker, sources = Broker(url="mqtt://127.0.0.1"), (Source(topic="sensors/#", format="count"),)
    config = Config(
        gateway="north", state_dir=state_dir, local=broker, upstream=broker, sources=sources
    )
    ingest, committed = Ingest(Setup(config, Bundle())), []
    ingest.receive([Message(t, json.dumps(p).encode()) for t, p in plain_counts(20, 5, first)], 0)
    for now_s in range(0, 100, 20):
        try:
            ingest.work(now_s)
            follow_sources(Mock(), config, ingest.transaction.store)
            committed += ingest.commit()
        except STORE_ERRORS as error:
            ingest.fail(error, now_s)
    ingest.close()
    return len(committed)


def test_no_few_garbled_bytes_keep_a_gateway_from_storing(tmp_path):
    commit_some(tmp_path, 0)
    sound, chance, numbers = (tmp_path / FILE_NAME).read_bytes(), random.Random(1), count()
    version = (60, 4)
    rows = [(end - 24, 20) for end in range(PAGE_BYTES, len(sound) + 1, PAGE_BYTES)]
    for start, size in (version, *rows):
        for garbage in (bytes(size), chance.randbytes(size)):
            folder = tmp_path / str(next(numbers))
            folder.mkdir()
            (folder / FILE_NAME).write_bytes(sound[:start] + garbage + sound[start + size :])
            assert commit_some(folder, 20) == 20, (start, garbage)
