"""Keep fixes that can't be true away from the detectors: no-fix values, jumps and frozen ones."""

from typing import Literal

from msgspec import Struct

from kerbwatch.buses.plane import distance_m
from kerbwatch.core.readings import Fix

Flaw = Literal["no_fix", "jump", "frozen"]

TOP_SPEED_M_PER_S = 40.0
SUSPECT_M_PER_S = 25.0
NOISE_M = 150.0
MOVING_KMH = 5.0
FROZEN_M = 1000.0  # Once it claims to have driven this far on the spot, its stops are false too.
SHORT_JUMP_M = 800.0
BELIEVE_SOON_S = 60.0
BELIEVE_LATE_S = 900.0
FIRST_DOUBT_S = 120.0  # How long a vehicle's first position may itself be the wrong one.
JUMP_DOUBT_S = 3600.0  # The same, for a jump that came to be believed.
STUCK_FIXES = 5
STUCK_M = 1000.0


class _Jump(Struct, array_like=True, gc=False):
    first: Fix
    last: Fix
    wait_s: float  # How long the vehicle must drive on from there to be believed.

    def is_borne_out_by(self, fix: Fix, must_drive: bool) -> bool:
        """Take a fix that goes on from the last one."""
        before, self.last = self.last, fix
        if not self.wait_s:
            return (fix.lat, fix.lon) != (before.lat, before.lon) or not must_drive
        return (
            before.time_s > self.first.time_s
            and fix.time_s - self.first.time_s >= self.wait_s
            and (_apart_m(self.first, fix) > NOISE_M or not must_drive)
        )


class Screen(Struct, array_like=True):
    """One vehicle's memory of where it was last known to be."""

    good: Fix | None = None
    still_since_s: float = 0.0  # When the vehicle first reported exactly that position.
    repeated_s: float = 0.0  # When it last did.
    claimed_m: float = 0.0  # How far its speeds say that it has driven meanwhile.
    doubted_until_s: float = 0.0
    jump: _Jump | None = None
    leapt: bool = False  # The last good fix can't be reached from the one before it.
    same_time: int = 0  # How many fixes have had its time, but another position.
    unproven: Fix | None = None  # A first or sudden position, until the bus has driven from it.

    def flaw(self, fix: Fix) -> Flaw | None:
        """Take the next fix, and return what is wrong with it, if anything."""
        if not _is_position(fix):
            return "no_fix"
        good, leapt = self.good, False
        if good is None:
            self.still_since_s = self.repeated_s = fix.time_s
            self.doubted_until_s, self.unproven = fix.time_s + FIRST_DOUBT_S, fix
        elif (fix.lat, fix.lon) == (good.lat, good.lon):
            if self._is_frozen(fix):
                return "frozen"
        else:
            moved_m = _apart_m(good, fix)
            jump = self.jump
            if jump and _apart_m(jump.last, fix) <= min(moved_m, _reach_m(jump.last.time_s, fix)):
                if not jump.is_borne_out_by(fix, must_drive=self.unproven is None):
                    return "jump"
                if jump.wait_s:
                    leapt, self.doubted_until_s = True, fix.time_s + JUMP_DOUBT_S
            elif (wait_s := self._doubt_s(fix, moved_m)) is not None:
                self.jump = _Jump(fix, fix, wait_s)
                return "jump"
            else:
                leapt = moved_m > _reach_m(good.time_s, fix)
            self.still_since_s = self.repeated_s = fix.time_s
            self.claimed_m = 0.0
            fast = moved_m > SUSPECT_M_PER_S * (fix.time_s - good.time_s)
            if leapt or (moved_m > SHORT_JUMP_M and (fast or jump)):
                self.unproven = fix
            elif self.unproven is not None and _apart_m(self.unproven, fix) > NOISE_M:
                self.unproven = None
        self.good, self.jump, self.leapt, self.same_time = fix, None, leapt, 0
        return None

    def clock_is_stuck(self, fix: Fix) -> bool:
        """Take a fix with the last one's time. Return whether the bus is driving on like that."""
        good = self.good
        if good is None or not _is_position(fix) or (fix.lat, fix.lon) == (good.lat, good.lon):
            return False
        self.same_time += 1
        return self.same_time >= STUCK_FIXES and _apart_m(good, fix) >= STUCK_M

    def _is_frozen(self, fix: Fix) -> bool:
        """Take a repeated position. With no speed to contradict it, the bus is standing still."""
        speed_kmh = fix.speed_kmh or 0.0
        if moving := speed_kmh >= MOVING_KMH:
            self.claimed_m += speed_kmh / 3.6 * (fix.time_s - self.repeated_s)
        self.repeated_s = fix.time_s
        return moving or self.claimed_m >= FROZEN_M

    def _doubt_s(self, fix: Fix, moved_m: float) -> float | None:
        """Return how long a move must be borne out for, or None if it is believed at once."""
        if moved_m > _reach_m(self.still_since_s, fix):
            soon = moved_m < SHORT_JUMP_M or fix.time_s < self.doubted_until_s or self.unproven
            return BELIEVE_SOON_S if soon else BELIEVE_LATE_S
        # Amid scattered fixes, time alone brings the next one within reach.
        return 0.0 if self.jump and moved_m > SHORT_JUMP_M else None


def _is_position(fix: Fix) -> bool:
    return abs(fix.lat) < 90 and abs(fix.lon) <= 180 and abs(fix.lat) + abs(fix.lon) > 0.001


def _apart_m(one: Fix, other: Fix) -> float:
    return distance_m(one.lat, one.lon, other.lat, other.lon)


def _reach_m(since_s: float, fix: Fix) -> float:
    return NOISE_M + TOP_SPEED_M_PER_S * (fix.time_s - since_s)
