"""Read and write a bundle: a folder of fitted models, as data and never as code.

`manifest.json` holds the format version, the time zone, the SHA-256 of every other file, and a
JSON section per family of models. The other files are `.npz` arrays and `.onnx` networks, side by
side. Equal models give equal bytes, so a push can leave out the files that a gateway has.
"""

import hashlib
import io
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import time_zone
from kerbwatch.core.versions import refuse_newer

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
FILE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}\.(npz|onnx)")
MAX_UNPACKED_BYTES = 2 << 30

Arrays = dict[str, np.ndarray]
T = TypeVar("T")


class _Version(msgspec.Struct):
    format_version: int


class _Manifest(_Version):
    timezone: str
    files: dict[str, str]
    sections: dict[str, Any]


@dataclass(frozen=True)
class Bundle:
    """Fitted models in memory. The empty bundle knows no sensor and no route."""

    timezone: str = "UTC"
    sections: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Arrays] = field(default_factory=dict)  # By file name, without `.npz`.
    networks: dict[str, bytes] = field(default_factory=dict)  # By file name, without `.onnx`.

    @property
    def zone(self) -> ZoneInfo:
        return time_zone(self.timezone)

    def section(self, name: str, shape: type[T]) -> T | None:
        """Return a manifest section as the given type, or None if the bundle has none."""
        if name not in self.sections:
            return None
        try:
            return msgspec.convert(self.sections[name], shape)
        except msgspec.ValidationError as error:
            raise BundleError(f"section {name!r} of {MANIFEST} is malformed ({error})") from None

    def merged(self, other: "Bundle") -> "Bundle":
        """Return this bundle with the other's parts added, in place of any of the same name."""
        return Bundle(
            self.timezone,
            self.sections | other.sections,
            self.arrays | other.arrays,
            self.networks | other.networks,
        )


class BundleError(InputError):
    """Models that can't be used, for the reason given."""

    def __init__(self, cause: str, folder: Path | None = None) -> None:
        where = f"{folder}: " if folder else "The bundle can't be used: "
        super().__init__(f"{where}{cause}. Copy the bundle again, or run `kerbwatch fit` again.")
        self.cause = cause


def read_bundle(folder: Path) -> Bundle:
    """Load a bundle, having checked its version and every file's hash."""
    manifest = _read_manifest(folder)
    bundle = Bundle(manifest.timezone, manifest.sections)
    room = MAX_UNPACKED_BYTES
    for name, digest in manifest.files.items():
        with _checked_file(folder, name, digest) as file:
            if name.endswith(".onnx"):
                bundle.networks[Path(name).stem] = file.read()
                continue
            with np.load(file, allow_pickle=False) as archive:
                room -= sum(member.file_size for member in archive.zip.infolist())
                if room < 0:
                    raise BundleError(f"it unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB", folder)
                bundle.arrays[Path(name).stem] = dict(archive)
    return bundle


def id_of(folder: Path) -> str:
    """Return an id that equal bundles share, from the manifest alone."""
    return hashlib.sha256(_manifest_text(folder)).hexdigest()[:16]


def check_files(folder: Path) -> None:
    """Check a bundle's files as `read_bundle` does, without loading them."""
    for name, digest in _read_manifest(folder).files.items():
        with _checked_file(folder, name, digest):
            pass


@contextmanager
def _checked_file(folder: Path, name: str, digest: str) -> Iterator[BinaryIO]:
    if not FILE_NAME.fullmatch(name):
        raise BundleError(f"{MANIFEST} lists {name!r}, which is no model's name", folder)
    try:
        with (folder / name).open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != digest:
                raise BundleError(f"{name} does not match its hash in {MANIFEST}", folder)
            file.seek(0)
            yield file
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise BundleError(f"{name} can't be read ({error})", folder) from None


def _manifest_text(folder: Path) -> bytes:
    try:
        return (folder / MANIFEST).read_bytes()
    except OSError as error:
        raise InputError(
            f"{folder}: no bundle here ({MANIFEST}: {error.strerror}). "
            "Give the folder that `kerbwatch fit --out` wrote."
        ) from None


def _read_manifest(folder: Path) -> _Manifest:
    text = _manifest_text(folder)
    try:
        version = msgspec.json.decode(text, type=_Version).format_version
        remedy = "Upgrade kerbwatch here, or fit with this version."
        refuse_newer(f"{folder}: the bundle", version, FORMAT_VERSION, remedy)
        manifest = msgspec.json.decode(text, type=_Manifest)
    except (msgspec.DecodeError, RecursionError) as error:
        raise BundleError(f"{MANIFEST} is malformed ({error})", folder) from None
    try:
        time_zone(manifest.timezone)
    except InputError:
        raise BundleError(f"its time zone, {manifest.timezone!r}, is unknown", folder) from None
    return manifest


def check_replaceable(folder: Path) -> None:
    """Refuse a path where writing a bundle would destroy something else."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder}: this is a file. A bundle is a folder: give another name.")
    names = {entry.name for entry in folder.iterdir()}
    ours = {MANIFEST, *_read_manifest(folder).files} if MANIFEST in names else set()
    if others := sorted(names - ours):
        raise InputError(
            f"{folder}: this folder holds {others[0]!r}, which is no part of a bundle, and would "
            "be replaced whole. Give a new or empty folder."
        )


def write_bundle(bundle: Bundle, folder: Path) -> None:
    """Write a bundle beside `folder`, then swap it in: a reader never sees a mixture of two."""
    check_replaceable(folder)
    files = {f"{name}.npz": _pack(arrays) for name, arrays in bundle.arrays.items()}
    files |= {f"{name}.onnx": network for name, network in bundle.networks.items()}
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    manifest = _Manifest(FORMAT_VERSION, bundle.timezone, digests, bundle.sections)
    files[MANIFEST] = msgspec.json.format(msgspec.json.encode(manifest, order="sorted")) + b"\n"

    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=folder.parent, prefix=f".{folder.name}-"))
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir()
        for name, content in files.items():
            with (new / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        if folder.exists():
            folder.rename(old)
        new.rename(folder)
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        shutil.rmtree(scratch)


def _pack(arrays: Arrays) -> bytes:
    """Return what `np.savez_compressed` would, but with no time stamps in it."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in sorted(arrays):
            member = io.BytesIO()
            np.save(member, np.asarray(arrays[name], order="C"), allow_pickle=False)
            entry = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(entry, member.getvalue(), zipfile.ZIP_DEFLATED)
    return packed.getvalue()
