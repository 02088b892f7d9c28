import json

import numpy as np
import pytest

from kerbwatch.core.bundle import MANIFEST, Bundle, read_bundle, write_bundle
from kerbwatch.core.errors import InputError

BUNDLE = Bundle("Europe/Berlin", {"part": {"n": 1}}, {"a": {"x": np.arange(3.0)}}, {"net": b"onnx"})


@pytest.fixture
def folder(tmp_path):
    write_bundle(BUNDLE, tmp_path / "models")
    return tmp_path / "models"


def test_a_bundle_reads_back_and_equal_models_give_equal_bytes(folder, tmp_path):
    bundle = read_bundle(folder)
    assert (bundle.timezone, bundle.sections) == (BUNDLE.timezone, BUNDLE.sections)
    assert bundle.arrays["a"]["x"].tolist() == [0, 1, 2] and bundle.networks == BUNDLE.networks
    write_bundle(bundle, tmp_path / "again")
    assert all(
        p.read_bytes() == (tmp_path / "again" / p.name).read_bytes() for p in folder.iterdir()
    )


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"format_version": 2}, "format version 2.*Upgrade"),
        ({"timezone": "Mars/Olympus"}, "time zone"),
        ({"files": {"a.npz": "0" * 64}}, "a.npz does not match its hash"),
        ({"files": {"b.npz": "0" * 64}}, "b.npz can't be read"),
        ({"files": {"../a.npz": "0" * 64}}, "no model's name"),
        ({"files": []}, "malformed"),
    ],
)
def test_a_bundle_that_is_wrong_is_refused_with_the_cause(folder, change, error):
    manifest = json.loads((folder / MANIFEST).read_text())
    (folder / MANIFEST).write_text(json.dumps(manifest | change))
    with pytest.raises(InputError, match=error):
        read_bundle(folder)


def test_writing_replaces_a_bundle_but_never_other_files(folder):
    write_bundle(Bundle(), folder)
    assert [path.name for path in folder.iterdir()] == [MANIFEST]
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        write_bundle(BUNDLE, folder)
