"""Write readings as clean-form history CSV, for `export` and `convert` alike."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from kerbwatch.core.csv_text import cell
from kerbwatch.core.times import format_utc

COUNTS = ("sensor", "time", "count", "occupancy_pct", "speed_kmh")
FIXES = ("vehicle", "time", "lat", "lon", "speed_kmh", "route", "direction", "trip")
RAIN = ("time", "rain_mm_per_h")
SITES = ("sensor", "name", "lat", "lon")
HEADERS: dict[str, tuple[str, ...]] = {
    "counts": COUNTS,
    "fixes": FIXES,
    "rain": RAIN,
    "sites": SITES,
}


def csv_lines(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    """Yield a header and rows. `time` comes as Unix seconds, and what is unknown as None."""
    as_time = lru_cache(4096)(format_utc)
    as_value = lru_cache(4096)(_value)
    writers = [as_time if name == "time" else as_value for name in header]
    yield ",".join(header) + "\n"
    for row in rows:
        yield ",".join([write(value) for write, value in zip(writers, row, strict=True)]) + "\n"


def _value(value: str | float | None) -> str:
    if value is None:
        return ""
    return cell(value) if isinstance(value, str) else repr(value).removesuffix(".0")
