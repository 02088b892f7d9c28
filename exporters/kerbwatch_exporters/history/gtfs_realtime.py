"""Read archives of GTFS-Realtime vehicle positions: a file for each time that the feed was polled.

The format states its own layout and units, so there is nothing to guess.
"""

import json
import re
from array import array
from collections.abc import Iterator
from math import isfinite, nan
from typing import Any

import numpy as np
import pandas as pd

from kerbwatch.core.errors import InputError
from kerbwatch.core.readings import MAX_ID_CHARS
from kerbwatch_exporters.history.cells import counted
from kerbwatch_exporters.history.files import Source
from kerbwatch_exporters.history.repeats import without_repeats
from kerbwatch_exporters.history.sensor_names import categorical
from kerbwatch_exporters.history.tables import FIX_COLUMNS, TEXT_COLUMNS

MAX_SNAPSHOT_BYTES = 2**28
# A message starts with its header, and that with the version.
_PROTOBUF = re.compile(rb"\n[\x03-\x7f]\n[\x01-\x05][12]")
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{.{0,300}"gtfs_?realtime_?version"', re.I | re.S)
_ENDINGS = re.compile(r"\.(pb|pbf|proto|gtfsrt)(\.(gz|bz2|xz))?$", re.I)


class Snapshots:
    """Gathers the fixes of many snapshots. A fix that several of them repeat is kept once."""

    def __init__(self) -> None:
        self._numbers = {name: array("d") for name in FIX_COLUMNS if name not in TEXT_COLUMNS}
        self._codes = {name: array("i") for name in FIX_COLUMNS if name in TEXT_COLUMNS}
        self._texts: dict[str, dict[str, int]] = {name: {} for name in self._codes}
        self._latest_s: dict[str, float] = {}
        self._read = 0
        self._unusable = 0
        self._first = ""
        self._damaged: list[Source] = []

    def take(self, source: Source, *, json_too: bool) -> bool:
        """Read a file if it is a snapshot, and say whether it is."""
        named_so = bool(_ENDINGS.search(str(source)))
        try:
            with source.open() as file:
                start = file.read(400)
                is_json = json_too and bool(_JSON.match(start))
                if not (named_so or is_json or _PROTOBUF.match(start)):
                    return False
                content = start + file.read(MAX_SNAPSHOT_BYTES)
        except InputError:
            if source.named or not named_so:
                return False
            content, is_json = b"", False
        if len(content) > MAX_SNAPSHOT_BYTES:
            raise InputError(
                f"{source}: a snapshot may have {MAX_SNAPSHOT_BYTES >> 20} MB. Split it."
            )
        self._first = self._first or str(source)
        try:
            for feed in _feeds(content, is_json):
                self._add(feed)
        except ValueError:
            self._damaged.append(source)
        return True

    def _add(self, feed: Any) -> None:
        self._read += 1
        for entity in feed.entity:
            report = entity.vehicle
            position, trip = report.position, report.trip
            if entity.is_deleted or not (
                position.HasField("latitude") and position.HasField("longitude")
            ):
                continue
            vehicle = report.vehicle.id or report.vehicle.label or entity.id
            time_s = report.timestamp or feed.header.timestamp
            time_s = time_s / 1000 if time_s > 1e11 else time_s  # Some feeds give milliseconds.
            texts = (
                vehicle,
                trip.route_id,
                str(trip.direction_id) if trip.HasField("direction_id") else "",
                trip.trip_id,
            )
            is_named = vehicle and all(
                isinstance(t, str) and len(t) <= MAX_ID_CHARS and "\0" not in t for t in texts
            )
            if not (
                is_named and 0 < time_s < 7e9 and isfinite(position.latitude + position.longitude)
            ):
                self._unusable += 1
            elif self._latest_s.get(vehicle) != time_s:
                self._latest_s[vehicle] = time_s
                speed = position.speed if position.HasField("speed") else nan
                numbers = (time_s, position.latitude, position.longitude, speed)
                for column, number in zip(self._numbers.values(), numbers, strict=True):
                    column.append(number)
                for (name, codes), text in zip(self._codes.items(), texts, strict=True):
                    codes.append(self._texts[name].setdefault(text, len(self._texts[name])))

    def finish(self) -> tuple[str, pd.DataFrame, list[str]] | None:
        """Return where the snapshots are, their fixes, and remarks. None if there were none."""
        if not self._first:
            return None
        damaged, remarks = self._damaged, []
        # Over months of polling, a few requests fail. More than that is a damaged archive.
        if len(damaged) > self._read / 10 or (
            any(source.named for source in damaged) and self._read < 10
        ):
            raise InputError(
                f"{damaged[0]}: this is not a whole GTFS-Realtime message"
                f"{f', nor are {len(damaged) - 1:,} more files' if damaged[1:] else ''}. "
                "Copy it again, or remove it."
            )
        if damaged:
            remarks.append(f"Dropped {counted(len(damaged), 'damaged snapshot')}, as {damaged[0]}.")
        if self._unusable:
            remarks.append(
                f"Dropped {counted(self._unusable, 'position')} with no usable time, name or place."
            )
        if not self._latest_s:
            remarks.append("It has no vehicle positions. Trip updates and alerts are no history.")
        frame = pd.DataFrame({name: np.array(values) for name, values in self._numbers.items()})
        frame[["lat", "lon"]] = frame[["lat", "lon"]].round(
            6
        )  # Of 32-bit floats, the rest is noise.
        frame["speed_kmh"] = (
            (frame["speed_kmh"] * 3.6).round(2).where(lambda kmh: np.isfinite(kmh) & (kmh >= 0))
        )
        for name, codes in self._codes.items():
            frame[name] = categorical(list(self._texts[name]), np.array(codes, np.int32))
        place = self._first + (f" and {self._read - 1:,} more snapshots" if self._read > 1 else "")
        frame, repeats = without_repeats(frame, "fixes", "first", place, "")
        return place, frame, remarks + repeats


def _feeds(content: bytes, is_json: bool) -> Iterator[Any]:
    """Yield a file's messages, or raise ValueError."""
    from google.protobuf import json_format
    from google.protobuf.message import DecodeError
    from google.transit.gtfs_realtime_pb2 import FeedMessage

    try:
        if not is_json:
            yield from map(FeedMessage.FromString, _messages(content))
            return
        text, end = content.decode("utf-8-sig").strip(), 0
        while end < len(text):  # A log may have a message on each line.
            document, end = json.JSONDecoder().raw_decode(text, text.index("{", end))
            yield json_format.ParseDict(document, FeedMessage(), ignore_unknown_fields=True)
    except (DecodeError, json_format.ParseError, TypeError, IndexError, RecursionError):
        raise ValueError from None


def _messages(content: bytes) -> Iterator[bytes]:
    """Split messages that were appended to one file. Parsed as one, all would get the last time."""
    if not content.startswith(b"\n"):
        raise ValueError
    start = at = 0
    # The header is field 1 and an entity field 2. Each is a tag, a length as a varint, and bytes.
    while at < len(content) and content[at] in b"\x0a\x12":
        if content[at] == 0x0A and at:
            yield content[start:at]
            start = at
        size = 0
        for shift in range(0, 35, 7):
            at += 1
            size |= (content[at] & 0x7F) << shift
            if content[at] < 0x80:
                break
        at += 1 + size
    yield content[start:]
