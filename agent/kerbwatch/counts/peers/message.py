"""Write and read the messages on `kerbwatch/<gateway>/counts`.

>>> encode_counts([Count("loop-7", 1427875200.0, 412.0, 900.0)])
b'{"version":1,"counts":[["loop-7",1427875200,412,900]]}'
"""

from collections.abc import Iterable

import msgspec
from msgspec import Struct, structs

from kerbwatch.core.errors import printable
from kerbwatch.core.readings import Count
from kerbwatch.core.times import DAY_S, EARLIEST_S, LATEST_S
from kerbwatch.core.versions import refuse_newer

VERSION = 1
MAX_COUNTS = 1000
MAX_BYTES = 1 << 17
_LARGEST = 1e15


class BadMessage(ValueError):
    """A message of which nothing can be used, for the reason given."""


class _Row(Struct, array_like=True, gc=False):
    sensor: str
    time_s: float
    count: float
    interval_s: float | None = None
    occupancy_pct: float | None = None
    speed_kmh: float | None = None


class _Version(Struct):
    version: int


class _Message(_Version):
    counts: list[_Row]


def can_travel(count: Count) -> bool:
    """Whether a count is within the format's limits. It need not be plausible."""
    values = count.count, count.occupancy_pct, count.speed_kmh
    return (
        EARLIEST_S <= count.time_s <= LATEST_S
        and (count.interval_s is None or 0 < count.interval_s <= DAY_S)
        and all(value is None or abs(value) <= _LARGEST for value in values)
    )


def encode_counts(counts: Iterable[Count]) -> bytes:
    return msgspec.json.encode({"version": VERSION, "counts": [_brief(count) for count in counts]})


def decode_counts(payload: bytes) -> list[Count]:
    if len(payload) > MAX_BYTES:
        raise BadMessage(f"it is over {MAX_BYTES:,} bytes long")
    try:
        version = msgspec.json.decode(payload, type=_Version).version
        refuse_newer("it", version, VERSION, "Upgrade this gateway", BadMessage)
        rows = msgspec.json.decode(payload, type=_Message).counts
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        raise BadMessage(f"it is malformed ({printable(str(error), 100)})") from None
    if len(rows) > MAX_COUNTS:
        raise BadMessage(f"it holds over {MAX_COUNTS:,} counts")
    counts = [Count(*structs.astuple(row)) for row in rows]
    if not all(map(can_travel, counts)):
        raise BadMessage("it holds a time, an interval or a value that is out of range")
    return counts


def _brief(count: Count) -> list[object]:
    row = [int(v) if isinstance(v, float) and v.is_integer() else v for v in structs.astuple(count)]
    while row[-1] is None:
        row.pop()
    return row
