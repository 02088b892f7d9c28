"""Decide what to ask one gateway, and keep its replies. There is no broker here.

A transfer is a generator that yields each question and is sent the reply. It can be dropped at any
point, and the next one goes on from there.
"""

import shutil
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from kerbwatch.collection import messages as wire
from kerbwatch.collection.columns import unpack_columns
from kerbwatch.core.bundle import FILE_NAME, MANIFEST
from kerbwatch.core.times import HOUR_S
from kerbwatch.releases.release import Refusal
from kerbwatch_exporters.refit.archive import Progress, worth_keeping
from kerbwatch_exporters.refit.folder import Town, bundle_digest, file_digest

_WEEK_HOURS = 168
_MAX_BUNDLE_BYTES = 256 << 20
_STUCK = "it does not move on"

T = TypeVar("T")
Steps = Generator[wire.Question, wire.Reply, T]


class _Manifest(msgspec.Struct):
    files: dict[str, str]


class Transfer:
    def __init__(self, town: Town, gateway: str) -> None:
        self.readings = 0  # How many have come.
        self.has_models = False  # Whether the folder's `running` is what the gateway runs.
        self._bundle_bytes = 0
        self._archive, self._gateway, self._folder = town.archive, gateway, town.gateway(gateway)

    def steps(self) -> Steps[None]:
        try:
            yield from self._models()
            self.has_models = True
            for kind in wire.FIELDS:
                yield from self._table(kind)
        except (ValueError, TypeError, zlib.error, msgspec.DecodeError) as error:
            raise Refusal(f"Its answer is malformed: {error}.") from None

    def _models(self) -> Steps[None]:
        folder = self._folder
        digest = (yield from _ask(wire.AskModels(), wire.Models)).digest
        incoming = folder.incoming(digest)
        folder.sweep(keep=incoming)
        if digest == bundle_digest(folder.running):
            return
        if digest:
            incoming.mkdir(parents=True, exist_ok=True)
            yield from self._file(incoming / MANIFEST, digest)
            manifest = msgspec.json.decode((incoming / MANIFEST).read_bytes(), type=_Manifest)
            for name, own in manifest.files.items():
                if not FILE_NAME.fullmatch(name):
                    raise ValueError("its bundle lists a file that is no model")
                yield from self._file(incoming / name, own)
        folder.set_running(incoming if digest else None)

    def _file(self, path: Path, digest: str) -> Steps[None]:
        for held in self._folder.models / path.name, self._folder.running / path.name:
            if held.exists() and file_digest(held) == digest:
                shutil.copyfile(held, path)
        is_whole = file_digest(path) == digest
        while not is_whole:
            offset = path.stat().st_size if path.exists() else 0
            part = yield from _ask(wire.AskFile(path.name, offset), wire.FilePart)
            content = zlib.decompressobj().decompress(part.deflated, wire.MAX_PART_BYTES)
            self._bundle_bytes += len(content)
            if not (content or part.is_last):
                raise ValueError(_STUCK)
            if max(self._bundle_bytes, offset) > _MAX_BUNDLE_BYTES:
                raise Refusal(f"Its bundle is over {_MAX_BUNDLE_BYTES >> 20} MiB.")
            with path.open("ab") as file:
                file.write(content)
            is_whole = part.is_last
        if file_digest(path) != digest:
            path.unlink()
            raise Refusal(f"Its bundle's {path.name} changed on the way. Run this again.")

    def _table(self, kind: wire.Kind) -> Steps[None]:
        there = yield from _hours(kind)
        before = self._archive.progress(self._gateway, kind)
        progress = Progress(
            {hour: rows for hour, rows in before.whole.items() if there.get(hour) == rows},
            {hour: begun for hour, begun in before.begun.items() if there.get(hour) == begun[0]},
        )
        # The latest first, as they are worth most if the cap cuts the transfer short.
        for hours in reversed(list(_missing_stretches(there, progress))):
            first = hours[0]
            start: wire.Key | None = progress.begun.get(first, (0, (first * HOUR_S, "")))[1]
            while start:
                page = yield from _ask(wire.AskRows(kind, start, hours[-1] + 1), wire.Rows)
                if page.next and page.next <= start:
                    raise ValueError(_STUCK)
                start = page.next
                reached = int(start[0] // HOUR_S) if start else hours[-1] + 1
                for hour in hours:
                    if hour < reached:
                        progress.whole[hour] = there[hour]
                        progress.begun.pop(hour, None)
                    elif start and hour == reached:
                        progress.begun[hour] = there[hour], start
                rows = self._archive.add_page(self._gateway, kind, page.columns, progress)
                self.readings += rows if kind != "alerts" else 0


def _hours(kind: wire.Kind) -> Steps[dict[int, int]]:
    """Return how many rows the gateway has in each hour that is worth keeping, in order."""
    parts = []
    first: int | None = 0
    while first is not None:
        reply: wire.Hours = yield from _ask(wire.AskHours(kind, first), wire.Hours)
        parts.append(np.array(unpack_columns(reply.columns), int))
        if reply.next is not None and reply.next <= first:
            raise ValueError(_STUCK)
        first = reply.next
    hours, rows = np.concatenate(parts, 1)
    kept = worth_keeping(kind, hours, rows)
    return dict(zip(hours[kept].tolist(), rows[kept].tolist(), strict=True))


def _missing_stretches(there: dict[int, int], progress: Progress) -> Iterator[list[int]]:
    stretch: list[int] = []
    for hour in there:
        is_whole = hour in progress.whole
        if stretch and (is_whole or hour in progress.begun or hour - stretch[0] >= _WEEK_HOURS):
            yield stretch
            stretch = []
        if not is_whole:
            stretch.append(hour)
    if stretch:
        yield stretch


def _ask(question: wire.Question, shape: type[T]) -> Steps[T]:
    reply = yield question
    if not isinstance(reply, shape):
        raise ValueError("it is the reply to another question")
    return reply
