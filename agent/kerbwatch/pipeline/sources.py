"""Say what a configured source carries, and how long it may take to bring its first reading."""

from typing import Literal

from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S
from kerbwatch.formats.source import Source

Content = Literal["counts", "fixes", "rain"]

_POSITION_FORMATS = ("position", "hsl-hfp", "gtfs-rt", "nmea", "owntracks", "teltonika")
_MISSED_INTERVALS = 3


def content_of(source: Source) -> Content:
    if source.format in _POSITION_FORMATS or source.mapped_kind == "position" or source.vehicle:
        return "fixes"
    return "rain" if "rain" in (source.format, source.mapped_kind) else "counts"


def first_reading_limit_s(source: Source, fitted_s: float | None) -> float | None:
    """Return the quiet after which an unheard source is a fault. A rain gauge may stay quiet."""
    content = content_of(source)
    if source.silent_after_s or content == "rain":
        return source.silent_after_s
    if content == "fixes":
        return DAY_S  # Buses stop for the night.
    return max(15 * MINUTE_S, _MISSED_INTERVALS * (source.interval_s or fitted_s or HOUR_S))
