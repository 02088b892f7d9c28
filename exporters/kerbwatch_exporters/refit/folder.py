"""The folder that `refit` keeps a town in. Every file is replaced whole, so a kill spoils none."""

import fcntl
import hashlib
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec
import pandas as pd
from msgspec import Struct

from kerbwatch.core.bundle import MANIFEST
from kerbwatch.core.errors import InputError, KerbwatchError
from kerbwatch.core.typed_yaml import read_text
from kerbwatch.core.versions import refuse_newer
from kerbwatch.counts.settings import Budget
from kerbwatch.releases.folder import write_atomically
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.reader import read_history
from kerbwatch_exporters.history.tables import History, combine
from kerbwatch_exporters.history.writer import csv_lines
from kerbwatch_exporters.refit.archive import FILES, Archive

FORMAT_VERSION = 1
_SETTINGS = "town.json"

T = TypeVar("T")


class _Versioned(Struct, kw_only=True):
    format_version: int = FORMAT_VERSION


class TownSettings(_Versioned, kw_only=True, forbid_unknown_fields=True):
    """The flags of earlier runs. The version is that of the whole folder."""

    timezone: str | None = None
    holidays: str | None = None
    alerts_per_month: Budget | None = None
    gtfs: str | None = None


def read_json(path: Path, shape: type[T]) -> T:
    """Return a file's content, or the defaults if there is no file."""
    try:
        return msgspec.json.decode(read_text(path) if path.exists() else "{}", type=shape)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: it is malformed ({error}). Correct it, or delete it.") from None


def write_json(path: Path, value: Struct) -> None:
    write_if_changed(path, msgspec.json.format(msgspec.json.encode(value)) + b"\n")


def write_if_changed(path: Path, content: bytes) -> None:
    if not path.exists() or path.read_bytes() != content:
        write_atomically(path, [content])


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


def bundle_digest(folder: Path) -> str:
    """Name a bundle as a gateway does: by its manifest's hash, or empty if there is none."""
    return file_digest(folder / MANIFEST)


class GatewayFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.models = path / "models"  # The latest fit that passed the check.
        self.refused = path / "refused"  # The latest fit, if it did not.
        self.running = path / "running"  # A copy of what the gateway runs.
        self.kept = path / "kept.json"
        self.last_fit = path / "last-fit.json"

    def incoming(self, digest: str) -> Path:
        return self.path / f".incoming-{digest}"

    def set_running(self, bundle: Path | None) -> None:
        """Move a bundle into the place of `running`."""
        if self.running.exists():
            self.running.rename(self.path / ".replaced")
        if bundle:
            bundle.rename(self.running)
        self.sweep()

    def note_applied(self) -> None:
        self.sweep()
        self.set_running(shutil.copytree(self.models, self.path / ".applied"))

    def sweep(self, keep: Path | None = None) -> None:
        """Delete what a killed run left half made."""
        for path in self.path.glob(".*"):
            if path.is_dir() and path != keep:
                shutil.rmtree(path)


class Town:
    def __init__(self, path: Path, settings: TownSettings, archive: Archive) -> None:
        self.path, self.settings, self.archive = path, settings, archive
        self.sites_file = path / "sites.csv"

    def gateway(self, name: str) -> GatewayFolder:
        return GatewayFolder(self.path / "gateways" / name)

    def gateway_names(self) -> list[str]:
        return sorted(path.name for path in (self.path / "gateways").glob("*"))

    def save_settings(self) -> None:
        write_json(self.path / _SETTINGS, self.settings)

    def sites(self) -> pd.DataFrame:
        if not self.sites_file.exists():
            return History().sites
        return read_history([self.sites_file], ReadOptions(timezone=self.settings.timezone)).sites

    def add_history(self, history: History) -> None:
        """Keep the readings and sites of history files. A site replaces that of the same sensor."""
        self.archive.add_history(history)
        self.archive.prune(FILES)
        if len(history.sites):
            both = combine([History(sites=history.sites), History(sites=self.sites())])
            write_if_changed(self.sites_file, "".join(csv_lines(both, "sites")).encode())


@contextmanager
def open_town(path: Path) -> Iterator[Town]:
    """Make the folder if it is absent, and hold it against any other `refit`."""
    path.mkdir(parents=True, exist_ok=True)
    lock_path, history_path = path / "lock", path / "history.db"
    if not (lock_path.exists() or history_path.exists()):
        strangers = {entry.name for entry in path.iterdir()} - {_SETTINGS, "sites.csv"}
        if strangers & {"gateways", MANIFEST}:
            raise InputError(f"{path}: this folder holds something else. Give --dir a new one.")
    with lock_path.open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise KerbwatchError(f"{path}: another `refit` is using this folder.") from None
        version = read_json(path / _SETTINGS, _Versioned).format_version
        refuse_newer(f"{path}: the folder", version, FORMAT_VERSION)
        settings = read_json(path / _SETTINGS, TownSettings)
        try:
            with closing(Archive(history_path)) as archive:
                yield Town(path, settings, archive)
        except sqlite3.Error as error:
            raise KerbwatchError(
                f"{history_path}: {error}. If it is damaged, move it aside: what the gateways "
                "still hold is collected again."
            ) from None
