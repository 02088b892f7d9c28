"""Keep releases on disk, in `releases/` of the state folder and apart from the store.

Invariants:
- Configs and bundles are named by their hashes, and never change once they are in place.
- One small record says which of them run. It is replaced atomically, so a power cut leaves the old
  release or the new one. It is written twice, since it also holds the highest version seen.
"""

import hashlib
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct, structs

from kerbwatch.config.keys import Config, ConfigFile
from kerbwatch.config.loading import LOCAL_RELEASE, Setup, prepare
from kerbwatch.core.typed_yaml import read_text
from kerbwatch.core.versions import refuse_newer
from kerbwatch.releases.overlay import merged_text, overlay
from kerbwatch.releases.release import Outcome

FORMAT_VERSION = 1
KEPT_RELEASES = 3
KEPT_OUTCOMES = 8
_PUSHED = "the pushed config"
_RECORDS = ("record.json", "record-copy.json")


class Installed(Struct, frozen=True):
    """A config and a bundle on disk, by hash. None stands for the local one."""

    release: str = LOCAL_RELEASE
    config: str | None = None
    bundle: str | None = None


class Trial(Struct):
    release: str  # The header that began it: for a rollback, not the candidate's own.
    candidate: Installed
    needs_local: bool
    elapsed_s: float = 0.0
    deaths: int = 0  # Counted ahead, at each start, and taken back at a clean stop.
    losses: str = ""
    gains: str = ""


class _Versioned(Struct):
    format_version: int = FORMAT_VERSION


class Record(_Versioned):
    highest_version: int = 0
    good: Installed = msgspec.field(default_factory=Installed)
    earlier: list[Installed] = msgspec.field(default_factory=list)  # The latest last.
    trial: Trial | None = None
    outcomes: list[Outcome] = msgspec.field(default_factory=list)
    key_list: bytes | None = None  # As the root key sealed it.

    @property
    def running(self) -> Installed:
        return self.trial.candidate if self.trial else self.good

    def note(self, outcome: Outcome) -> None:
        others = [
            structs.replace(o, gains="") for o in self.outcomes if o.release != outcome.release
        ]
        self.outcomes = [*others, outcome][-KEPT_OUTCOMES:]

    def promote(self, candidate: Installed) -> None:
        if candidate in self.earlier:
            self.earlier = self.earlier[: self.earlier.index(candidate)]
        elif candidate != self.good:
            self.earlier = [*self.earlier, self.good][-KEPT_RELEASES:]
        self.good = candidate


class ReleaseFolder:
    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "releases"
        self.incoming = self.folder / "incoming"
        self.record = self._read_record()

    def save(self) -> None:
        for name in _RECORDS:
            write_atomically(self.folder / name, [msgspec.json.encode(self.record)])

    def config_file(self, digest: str) -> Path:
        return self.folder / "configs" / f"{digest}.yaml"

    def bundle_dir(self, digest: str) -> Path:
        return self.folder / "bundles" / digest

    def bundle_dirs(self) -> list[Path]:
        return sorted((self.folder / "bundles").glob("*"))

    def merge_configs(self, earlier: str, later: str) -> str:
        """Keep the config that has one pushed config's keys over another's, and return its hash."""
        first, second = (read_text(self.config_file(digest)) for digest in (earlier, later))
        content = merged_text(first, second, _PUSHED).encode()
        digest = hashlib.sha256(content).hexdigest()
        write_atomically(self.config_file(digest), [content])
        return digest

    def read_config(self, local: ConfigFile, installed: Installed) -> Config:
        if not installed.config:
            return local.config
        kept = {each.config for each in (self.record.good, *self.record.earlier)}
        text = read_text(self.config_file(installed.config))
        return overlay(local, text, _PUSHED, is_new=installed.config not in kept)

    def load(self, local: ConfigFile, installed: Installed) -> Setup:
        config = self.read_config(local, installed)
        name = _PUSHED if installed.config else str(local.path)
        if installed.bundle:
            config = structs.replace(config, models=self.bundle_dir(installed.bundle))
        return prepare(config, name, installed.release)

    def sweep(self) -> None:
        """Delete what no kept release needs."""
        kept = [self.record.running, self.record.good, *self.record.earlier]
        for path in (self.folder / "configs").glob("*"):
            if path.stem not in {installed.config for installed in kept}:
                path.unlink()
        for path in (self.folder / "bundles").glob("*"):
            if path.name not in {installed.bundle for installed in kept}:
                shutil.rmtree(path)

    def _read_record(self) -> Record:
        for path in (self.folder / name for name in _RECORDS):
            with suppress(FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
                content = path.read_bytes()
                version = msgspec.json.decode(content, type=_Versioned).format_version
                refuse_newer(f"{path}: the record of releases", version, FORMAT_VERSION)
                return msgspec.json.decode(content, type=Record)
        return Record()


def running_setup(local: ConfigFile) -> Setup:
    """Return what a gateway runs on: its own config, under any release pushed to it."""
    if not local.config.remote.is_on:
        return prepare(local.config, str(local.path))
    releases = ReleaseFolder(local.config.state_dir)
    return releases.load(local, releases.record.running)


def write_atomically(path: Path, parts: Iterable[bytes]) -> None:
    """Write a file so that a power cut leaves all of it or what was there before."""
    _make_folder(path.parent)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(path.parent)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir()
        _sync_folder(folder.parent)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
