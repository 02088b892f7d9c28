"""Gather a release's files on disk: from bundles that are here already, or piece by piece."""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from kerbwatch.core.bundle import MANIFEST
from kerbwatch.releases.folder import Installed, ReleaseFolder, write_atomically
from kerbwatch.releases.release import File, Header, Refusal, piece_topic

PIECES_AT_ONCE = 2  # Few, since alerts' acknowledgements queue behind them on a slow link.


class Download:
    def __init__(
        self,
        releases: ReleaseFolder,
        release: str,
        header: Header,
        target: str,
        local_models: Path | None,
    ) -> None:
        self.release, self.header, self.target = release, header, target
        self._releases = releases
        self._copies: dict[File, Path] = {}
        self._wanted: dict[str, int] = {}  # Each missing piece's size, by name.
        bundles = [*releases.bundle_dirs(), *filter(None, [local_models])]
        for file in header.files:
            places = [self._place(file), *(folder / file.name for folder in bundles)]
            if copy := next((path for path in places if _holds(path, file)), None):
                self._copies[file] = copy
            else:
                pieces = header.pieces(file).items()
                self._wanted |= {name: part.stop - part.start for name, part in pieces}
        self.total_bytes = sum(self._wanted.values())
        for path in releases.incoming.glob("*"):
            if self._wanted.get(path.name) == path.stat().st_size:
                del self._wanted[path.name]
            else:
                path.unlink()

    @property
    def missing_bytes(self) -> int:
        return sum(self._wanted.values())

    def next_pieces(self, limit: int = PIECES_AT_ONCE) -> list[str]:
        return list(islice(self._wanted, limit))

    def take(self, topic: str, payload: bytes) -> bool:
        """Keep a message if it is a missing piece, and say whether it was."""
        name = topic.rpartition("/")[2]
        if not payload or name not in self._wanted or topic != piece_topic(self.target, name):
            return False
        if len(payload) != self._wanted[name]:
            raise Refusal("A piece has the wrong size: it was altered on the way.")
        write_atomically(self._releases.incoming / name, [payload])
        del self._wanted[name]
        return True

    def finish(self, before: Installed) -> Installed:
        """Put the whole files in place. What the release leaves out is kept from `before`."""
        for file in self.header.files:
            if self._copies.get(file) != self._place(file):
                write_atomically(self._place(file), self._verified_parts(file))
        self.discard()
        config = self.header.config
        return Installed(
            self.release, config.sha256 if config else before.config, self._bundle or before.bundle
        )

    def discard(self) -> None:
        shutil.rmtree(self._releases.incoming, ignore_errors=True)

    @property
    def _bundle(self) -> str:
        return next((file.sha256 for file in self.header.bundle if file.name == MANIFEST), "")

    def _place(self, file: File) -> Path:
        if file is self.header.config:
            return self._releases.config_file(file.sha256)
        return self._releases.bundle_dir(self._bundle) / file.name

    def _verified_parts(self, file: File) -> Iterator[bytes]:
        pieces = [self._releases.incoming / name for name in self.header.pieces(file)]
        digest = hashlib.sha256()
        for path in [self._copies[file]] if file in self._copies else pieces:
            part = path.read_bytes()
            digest.update(part)
            yield part
        if digest.hexdigest() != file.sha256:
            raise Refusal(f"{file.name} does not match its hash: it was altered on the way.")


def _holds(path: Path, file: File) -> bool:
    with suppress(OSError), path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest() == file.sha256
    return False
