"""A bundle that is in use is shared with the next setup, but its files are still checked."""

import gc
import weakref

import numpy as np
import pytest

from kerbwatch.config.keys import Config
from kerbwatch.config.loading import prepare
from kerbwatch.core.bundle import Bundle, write_bundle
from kerbwatch.core.errors import InputError
from kerbwatch.formats.source import Source
from kerbwatch.mqtt.broker import Broker


def setup_with(folder, number=None):
    if number is not None:
        write_bundle(Bundle(arrays={"edition": {"number": np.array([number])}}), folder)
    broker, sources = Broker(url="mqtt://127.0.0.1"), (Source(topic="s/#", format="count"),)
    places = {"state_dir": folder.parent, "models": folder, "local": broker, "upstream": broker}
    return prepare(Config(gateway="north", sources=sources, **places), "the config")


def test_only_an_equal_bundle_is_shared_and_only_while_it_is_in_use(tmp_path):
    running = setup_with(tmp_path / "a", 1)
    assert setup_with(tmp_path / "b", 1).bundle is running.bundle
    assert setup_with(tmp_path / "a", 2).bundle.arrays["edition"]["number"] == 2
    former = weakref.ref(running.bundle)
    del running
    gc.collect()
    assert former() is None


def test_spoilt_files_are_refused_although_their_bundle_is_in_use(tmp_path):
    running = setup_with(tmp_path / "a", 1)
    (running.config.models / "edition.npz").write_bytes(b"spoilt")
    with pytest.raises(InputError, match=r"edition\.npz does not match its hash"):
        setup_with(tmp_path / "a")
