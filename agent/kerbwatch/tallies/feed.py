"""Tell a source's empty roads from its outages, where devices speak only when something passes."""

from math import inf

from msgspec import Struct

from kerbwatch.core.times import HOUR_S, MINUTE_S

MIN_OUTAGE_S = 10.0 * MINUTE_S
MAX_UNWATCHED_S = 12.0 * HOUR_S  # No road is taken to be empty for longer while nobody listened.
BUSY_READINGS = 200
BUSY_SENSORS = 6


class Feed(Struct, array_like=True):
    since_s: float  # From when it has been heard without a break.
    now_s: float = -inf
    quiet_s: float = 0.0  # Seen since its last new reading, over restarts and reconnections.
    told_quiet_s: float = 0.0  # As last told, which starts again at each of those.
    counted_quiet_s: float = 0.0  # `quiet_s` when silence last completed an interval.
    watched_s: float = 0.0  # All the quiet seen since `now_s` moved.
    is_live: bool = False  # Whether its time has been seen to keep pace with the gateway's.
    busy_limit_s: float | None = None  # If many sensors are busy: too long for all to be quiet.
    block_start_s: float = -inf
    block_readings: int = 0

    def hear(self) -> None:
        self.quiet_s = self.told_quiet_s = self.counted_quiet_s = 0.0
        self.block_readings += 1

    def wait(self, told_quiet_s: float) -> None:
        further_s = told_quiet_s - (self.told_quiet_s if told_quiet_s > self.told_quiet_s else 0.0)
        self.told_quiet_s = told_quiet_s
        self.quiet_s += further_s
        self.watched_s += further_s

    def move_to(self, now_s: float, grace_s: float) -> bool:
        """Follow the source's time. Return whether the step was an outage."""
        step_s = now_s - self.now_s if self.now_s > -inf else 0.0
        unwatched_s = step_s - self.watched_s
        was_outage = step_s > (self.busy_limit_s or inf) or unwatched_s > (
            MIN_OUTAGE_S + 2 * grace_s if self.is_live else MAX_UNWATCHED_S
        )
        if self.watched_s >= 20 and abs(unwatched_s) <= grace_s + 1:
            self.is_live = True
        self.now_s, self.watched_s = now_s, 0.0
        if was_outage:
            self.since_s = now_s
        if was_outage or self.block_start_s == -inf:
            self.block_start_s, self.block_readings, self.busy_limit_s = now_s, 0, None
        return was_outage

    def end_block(self, sensors_heard: int) -> None:
        """Measure how busy the source is, by how long its latest readings took to come."""
        took_s = max(MIN_OUTAGE_S, self.now_s - self.block_start_s)
        self.busy_limit_s = took_s if sensors_heard >= BUSY_SENSORS else None
        self.block_start_s, self.block_readings = self.now_s, 0
