"""Damage that leaves the file's structure sound: less than a page, or to the WAL alone."""

import json
import os
import random
import shutil
from itertools import count
from pathlib import Path
from unittest.mock import Mock

import pytest

from kerbwatch.config.keys import Config
from kerbwatch.config.loading import Setup
from kerbwatch.core.bundle import Bundle
from kerbwatch.daemon.ingest import STORE_ERRORS, Ingest
from kerbwatch.daemon.links import follow_sources
from kerbwatch.formats.source import Source
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.wire import Message
from kerbwatch.store.files import FILE_NAME, PAGE_BYTES
from tests.support.ingest import Offline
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


def overwrite(wal):
    with wal.open("r+b") as file:
        file.seek(wal.stat().st_size // 2)
        file.write(bytes(range(200)))


@pytest.mark.parametrize(
    "damage", [None, overwrite, Path.unlink, lambda wal: os.truncate(wal, 5000)]
)
def test_a_loss_from_the_wal_alone_is_told_once(tmp_path, damage):
    with Offline(tmp_path / "running") as gateway:
        for first in range(0, 100, 5):
            gateway.send(plain_counts(5, first=first))
        state_dir = shutil.copytree(tmp_path / "running", tmp_path / "killed")
    if damage:
        damage(state_dir / f"{FILE_NAME}-wal")
    with Offline(state_dir) as gateway:
        lost = 100 - gateway.ingest.figures()["readings_stored"]
        told = [f"about {lost} readings" in problem for problem in gateway.ingest.problems(0)]
        assert (lost > 0, told) == ((True, [True]) if damage else (False, []))
    with Offline(state_dir) as gateway:
        assert gateway.ingest.figures()["stores_damaged"] == bool(damage)
        assert not gateway.ingest.problems(0)
