"""Find the files in folders and archives, and open them whatever they are packed in."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

from kerbwatch.core.errors import InputError

MAX_UNPACKED_BYTES = 8 * 2**30
_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_TABLE_NAME = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|pq|jsonl?|ndjson|zip|tar|tgz))?(\.(gz|bz2|xz))?$",
    re.I,
)
_GTFS_FILES = {"agency.txt", "routes.txt", "trips.txt", "stop_times.txt", "shapes.txt"}


@dataclass(frozen=True)
class Source:
    """One file, on disk or inside an archive."""

    path: Path
    member: str | None = None
    named: bool = True  # The user gave this very file, rather than its folder.
    content: bytes | None = None  # Of a pipe or a tar archive's member, which are read only once.
    archive: zipfile.ZipFile | None = None  # Opened once, as it may list very many members.

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def stem(self) -> str:
        return _TABLE_NAME.sub("", PurePath(str(self)).name, count=1)

    def _open_packed(self) -> IO[bytes]:
        if self.archive and self.member:
            return self.archive.open(self.member)
        return self.path.open("rb") if self.content is None else io.BytesIO(self.content)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the unpacked content."""
        try:
            with ExitStack() as stack:
                file = stack.enter_context(self._open_packed())
                start = file.read(8)
                file.seek(0)
                unpack = next((f for mark, f in _PACKINGS.items() if start.startswith(mark)), None)
                yield stack.enter_context(unpack(file)) if unpack else file
        except (
            EOFError,
            zlib.error,
            lzma.LZMAError,
            zipfile.BadZipFile,
            tarfile.TarError,
            OSError,
        ) as error:
            if isinstance(error, OSError) and error.filename:
                raise InputError(f"{self}: {error.strerror}. Check the path.") from None
            raise InputError(
                f"{self}: the file is damaged or cut short ({error}). Copy or export it again."
            ) from None


def find_sources(
    paths: Sequence[Path],
    skip: Callable[[str], None],
    take: Callable[[Source], bool] = lambda _: False,
) -> Iterator[Source]:
    """Yield the files that may hold tables, each once, and tell `skip` of the others.

    `take` is offered every file first, and says whether it has dealt with it.
    """
    for path in dict.fromkeys(paths):
        if path.is_dir():
            found = [Source(file, named=False) for file in _walk(path, skip)]
        elif path.is_fifo() or path.is_char_device():
            with path.open("rb") as pipe:
                found = [Source(path, content=pipe.read(MAX_UNPACKED_BYTES))]
        else:
            # `folder/*` brings the folder's notes along.
            found = [Source(path, named=len(paths) == 1 or path.suffix.lower() != ".md")]
        for source in found:
            for inner in _members(source) if _may_be_table(source) else [source]:
                if take(inner):
                    continue
                if _may_be_table(inner):
                    yield inner
                else:
                    skip(f"{inner}: by its name, it is not a table.")


def _may_be_table(source: Source) -> bool:
    return source.named or source.stem != PurePath(str(source)).name


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def _walk(folder: Path, skip: Callable[[str], None]) -> Iterator[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not _is_hidden(entry.name))
    timetable = len(_GTFS_FILES & {entry.name for entry in entries}) > 1
    if timetable:
        skip(f"{folder}/*.txt: they are a GTFS feed, which `fit --gtfs` reads.")
    for entry in entries:
        if entry.is_dir() and not folder.resolve().is_relative_to(entry.resolve()):
            yield from _walk(entry, skip)
        elif entry.is_file() and not (timetable and entry.suffix == ".txt"):
            yield entry


def _members(source: Source) -> Iterator[Source]:
    """Yield what an archive holds. A workbook is a zip archive too, but is one file."""
    try:
        with source.open() as file:
            start = file.read(262)
    except InputError:  # Whoever reads it knows whether that matters.
        start = b""
    if start.startswith(b"PK\x03\x04"):
        yield from _zip_members(source)
    elif start[257:] == b"ustar":
        yield from _tar_members(source)
    else:
        yield source


def _tar_members(source: Source) -> Iterator[Source]:
    with source.open() as file, tarfile.open(fileobj=file, mode="r|") as archive:
        for entry in archive:
            if entry.offset_data + entry.size > MAX_UNPACKED_BYTES:
                raise too_big(source)
            is_shown = entry.isfile() and not any(map(_is_hidden, PurePath(entry.name).parts))
            if is_shown and (member := archive.extractfile(entry)):
                yield Source(source.path, entry.name, named=False, content=member.read())


def _zip_members(source: Source) -> list[Source]:
    with source.open() as file:
        is_plain = isinstance(file, io.BufferedReader)
        archive = zipfile.ZipFile(
            source.path if is_plain else io.BytesIO(file.read(MAX_UNPACKED_BYTES))
        )
    entries = archive.infolist()
    if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
        raise too_big(source)
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{source}: the archive has a password. Unpack it first.")
    names = sorted(entry.filename for entry in entries if not entry.is_dir())
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return [source]
    shown = [name for name in names if not any(map(_is_hidden, PurePath(name).parts))]
    return [Source(source.path, name, named=False, archive=archive) for name in shown]


def too_big(source: Source) -> InputError:
    return InputError(
        f"{source}: it unpacks to over {MAX_UNPACKED_BYTES // 2**30} GB. Split it, or cut it down."
    )
