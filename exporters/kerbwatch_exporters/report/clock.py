"""Show times as the street's clocks did, whatever zone the reader's browser is in."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OFFSET_HOLDS_S = 900  # Clocks change only on a quarter of an hour.


class Clock:
    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone

    def wall_s(self, time_s: float) -> int:
        """Return the local reading of the clock, as seconds since it showed 1970."""
        return round(time_s + self._offset_s(time_s))

    def series(self, time_s: np.ndarray) -> list[int]:
        """Return `wall_s` of each time as the step from the one before, which packs far smaller."""
        quarters, places = np.unique(time_s // _OFFSET_HOLDS_S, return_inverse=True)
        offsets_s = np.array([self._offset_s(q * _OFFSET_HOLDS_S) for q in quarters.tolist()])
        return np.diff((time_s + offsets_s[places]).round().astype(int), prepend=0).tolist()

    def full(self, time_s: float) -> str:
        """Return a time as `Mon 2 Feb 2026, 09:15 AEDT`."""
        local = self._local(time_s)
        return f"{local:%a} {local.day} {local:%b %Y, %H:%M %Z}"

    def short(self, time_s: float) -> str:
        local = self._local(time_s)
        return f"{local:%a} {local.day} {local:%b, %H:%M}"

    def iso(self, time_s: float) -> str:
        return self._local(time_s).isoformat(timespec="seconds")

    def _local(self, time_s: float) -> datetime:
        return (_EPOCH + timedelta(seconds=time_s)).astimezone(self.zone)

    def _offset_s(self, time_s: float) -> float:
        return (self._local(time_s).utcoffset() or timedelta()).total_seconds()
