"""Keep fixes that can't be true away from the detectors: no-fix values, jumps and frozen ones."""

from typing import Literal

from msgspec import Struct

from kerbwatch.buses.plane import distance_m
from kerbwatch.readings import Fix

Flaw = Literal["no_fix", "jump", "frozen"]

TOP_SPEED_M_PER_S = 40.0
NOISE_M = 150.0
MOVING_KMH = 5.0
SHORT_JUMP_M = 1500.0
BELIEVE_SHORT_JUMP_S = 60.0
BELIEVE_LONG_JUMP_S = 900.0
STUCK_FIXES = 5
STUCK_M = 1000.0


class _Jump(Struct, array_like=True, gc=False):
    first: Fix
    last: Fix
    length_m: float


class Screen(Struct, array_like=True):
    """One vehicle's memory of where it was last known to be."""

    good: Fix | None = None
    still_since_s: float = 0.0  # When the vehicle first reported exactly that position.
    jump: _Jump | None = None
    leapt: bool = False  # The last good fix can't be reached from the one before it.
    same_time: int = 0  # How many fixes have had its time, but another position.

    def flaw(self, fix: Fix) -> Flaw | None:
        """Take the next fix, and return what is wrong with it, if anything."""
        if not _is_position(fix):
            return "no_fix"
        good, leapt = self.good, False
        if good is not None and (fix.lat, fix.lon) == (good.lat, good.lon):
            # With no speed to contradict it, a repeated position is a bus standing still.
            if (fix.speed_kmh or 0.0) >= MOVING_KMH:
                return "frozen"
        else:
            if good is not None:
                moved_m = _apart_m(good, fix)
                if self._continues_jump(fix, moved_m):
                    if not self._believes_jump(fix):
                        return "jump"
                    leapt = True
                elif moved_m > _reach_m(fix.time_s - self.still_since_s):
                    self.jump = _Jump(fix, fix, moved_m)
                    return "jump"
                else:
                    leapt = moved_m > _reach_m(fix.time_s - good.time_s)
            self.still_since_s = fix.time_s
        self.good, self.jump, self.leapt, self.same_time = fix, None, leapt, 0
        return None

    def clock_is_stuck(self, fix: Fix) -> bool:
        """Take a fix with the last one's time. Return whether the bus is driving on like that."""
        good = self.good
        if good is None or not _is_position(fix) or (fix.lat, fix.lon) == (good.lat, good.lon):
            return False
        self.same_time += 1
        return self.same_time >= STUCK_FIXES and _apart_m(good, fix) >= STUCK_M

    def _continues_jump(self, fix: Fix, from_good_m: float) -> bool:
        if self.jump is None:
            return False
        last = self.jump.last
        return _apart_m(last, fix) <= min(from_good_m, _reach_m(fix.time_s - last.time_s))

    def _believes_jump(self, fix: Fix) -> bool:
        """Whether the vehicle has driven on from there for so long that it must be there."""
        jump = self.jump
        assert jump is not None
        before, jump.last = jump.last, fix
        wait_s = BELIEVE_SHORT_JUMP_S if jump.length_m < SHORT_JUMP_M else BELIEVE_LONG_JUMP_S
        return (
            before.time_s > jump.first.time_s
            and fix.time_s - jump.first.time_s >= wait_s
            and _apart_m(jump.first, fix) > NOISE_M
        )


def _is_position(fix: Fix) -> bool:
    return abs(fix.lat) < 90 and abs(fix.lon) <= 180 and abs(fix.lat) + abs(fix.lon) > 0.001


def _apart_m(one: Fix, other: Fix) -> float:
    return distance_m(one.lat, one.lon, other.lat, other.lon)


def _reach_m(elapsed_s: float) -> float:
    return NOISE_M + TOP_SPEED_M_PER_S * elapsed_s
