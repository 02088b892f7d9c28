import gzip
import json
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json.gz"))


@pytest.fixture(scope="session", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of what a release stored, as `pin.py` kept it."""
    return request.param


@pytest.fixture(scope="session")
def pinned(release):
    """Return a function that reads one of the release's JSON files."""
    return lambda name: json.loads(gzip.decompress((release / f"{name}.json.gz").read_bytes()))
