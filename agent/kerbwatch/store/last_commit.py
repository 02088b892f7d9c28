"""Remember the last commit outside the store, since SQLite drops a damaged WAL without a word.

The file is written after each commit and never synced. So it costs the card almost nothing, and
after a power cut it may be behind the store, but never ahead of it.
"""

import os
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_FORM = struct.Struct("<4sQQ")
_MAGIC = b"kwc1"  # With the format's version.


class Commit(NamedTuple):
    number: int
    readings_stored: int


def _path(store_path: Path) -> Path:
    return store_path.with_name(f"{store_path.name}-commit")


def _sealed(commit: Commit) -> bytes:
    content = _FORM.pack(_MAGIC, *commit)
    return content + zlib.crc32(content).to_bytes(4)


def read_last_commit(store_path: Path) -> Commit | None:
    with suppress(OSError, struct.error):
        content = _path(store_path).read_bytes()
        commit = Commit(*_FORM.unpack_from(content)[1:])
        return commit if content == _sealed(commit) else None
    return None


def write_last_commit(store_path: Path, commit: Commit) -> None:
    with suppress(OSError):  # In place, as a file system may sync a file that is cut or renamed.
        descriptor = os.open(_path(store_path), os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            os.write(descriptor, _sealed(commit))
        finally:
            os.close(descriptor)


def forget_last_commit(store_path: Path) -> None:
    with suppress(OSError):
        _path(store_path).unlink()
