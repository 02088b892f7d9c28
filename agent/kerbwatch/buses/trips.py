"""Cut a vehicle's fixes into trips along a route's paths, for `fit` and the gateway alike.

A trip begins once the bus has made progress along a path, so a layover is no part of one. It ends
at the path's terminal, or when the bus sets off along another main path or an earlier part of its
own.
"""

from collections.abc import Mapping
from math import inf

from msgspec import Struct

from kerbwatch.buses.paths import BACK_M, Path
from kerbwatch.buses.stands import TERMINAL_M
from kerbwatch.core.readings import Fix

GAP_S = 1200.0
MIN_STEP_S = 5.0  # Fixes that come faster are screened, but not followed.
ON_PATH_M = 70.0
NEAR_PATH_M = 150.0
SET_OFF_M = 250.0
FORK_M = 600.0  # How far before a fork the last fix on the old path may lie.
HEADING_M = 40.0  # A shorter move shows no direction.
REACH_M_PER_S = 35.0

Labels = tuple[str | None, str | None, str | None]


def labels_of(fix: Fix) -> Labels:
    return fix.route, fix.direction, fix.trip


class Place(Struct, frozen=True, array_like=True, gc=False):
    """A fix that was matched to a path."""

    path: int
    along_m: float
    time_s: float
    east_m: float
    north_m: float
    gap_m: float = 0.0  # From the path.

    @property
    def at(self) -> complex:
        return complex(self.east_m, self.north_m)


class Step(Struct, frozen=True, gc=False):
    """What one fix means for the trip under way."""

    place: Place | None  # None when the bus is on none of its paths.
    before: Place | None = None  # The previous fix, if the bus came from it along the same path.
    began: bool = False  # A new trip, which ends any earlier one.
    arrived: bool = False


class TripCutter(Struct, array_like=True):
    """Follows one run."""

    place: Place | None = None  # The trip's last match; None between trips.
    on_main: Place | None = None  # Its last match on its main path.
    astray: bool = False
    lead: Place | None = None  # Where the bus may be setting off on a new trip.
    lead_from_m: float = 0.0
    anchor: tuple[float, float] | None = None  # Where the bus's heading is measured from.

    def step(self, paths: Mapping[int, Path], time_s: float, at: complex) -> Step | None:
        """Take a good fix, given the paths in order of preference. Return None between trips."""
        heading = self._heading(at)
        before = self.place
        if before is not None:
            place = self._continue(paths, before, time_s, at, heading)
            if place is not None:
                direct = place.path == before.path and not self.astray
                return self._move_to(paths, place, before if direct else None)
        lead = self._set_off(paths, time_s, at, heading)
        if lead is not None:
            # A branch that leads on is part of the same trip, though its fork was missed.
            path = paths[lead.path]
            began = (
                before is None
                or path.end_m is not None
                or path.direction != paths[before.path].direction
            )
            self.on_main = None if began else self.on_main
            return self._move_to(paths, lead, None, began)
        self.astray = True
        return None if before is None else Step(None)

    def _heading(self, at: complex) -> complex:
        heading = 0j if self.anchor is None else at - complex(*self.anchor)
        if self.anchor is not None and abs(heading) < HEADING_M:
            return 0j
        self.anchor = at.real, at.imag
        return heading

    def _continue(
        self, paths: Mapping[int, Path], last: Place, time_s: float, at: complex, heading: complex
    ) -> Place | None:
        path, main = paths[last.path], self.on_main
        if heading and not path.main:
            if main is not None:
                place = _follow(paths[main.path], main, time_s, at)
                if place.gap_m <= ON_PATH_M and paths[main.path].runs_along(place.along_m, heading):
                    return place
            elif joined := _join(_of(paths, path.direction), time_s, at, heading, main=True):
                return joined
        place = _follow(path, last, time_s, at)
        if place.gap_m <= ON_PATH_M:
            return place
        # A bus that comes upon a branch from the side has left its route to get there.
        fork_m = ON_PATH_M + min(abs(at - last.at), FORK_M if self.astray else inf)
        forks = {
            number: other
            for number, other in _of(paths, path.direction).items()
            if heading
            and not other.main
            and other is not path
            and other.may_be_within(at, ON_PATH_M)
            and other.distance_m(last.at) <= fork_m
        }
        if joined := _join(forks, time_s, at, heading, main=False):
            return joined
        if place.gap_m <= NEAR_PATH_M:
            return place
        # Sparse fixes can miss the terminal altogether.
        if path.end_m is not None and not self.astray:
            via_end_m = path.end_m - last.along_m
            if via_end_m <= min(abs(at - last.at), 2 * TERMINAL_M) + TERMINAL_M:
                return Place(last.path, path.length_m, time_s, at.real, at.imag)
        return None

    def _set_off(
        self, paths: Mapping[int, Path], time_s: float, at: complex, heading: complex
    ) -> Place | None:
        """Return the bus's place once it has made progress along some path."""
        if self.lead is not None:
            path = paths[self.lead.path]
            self.lead = _follow(path, self.lead, time_s, at)
            if self.lead.gap_m <= ON_PATH_M and self.lead.along_m < (path.end_m or inf):
                return self.lead if self.lead.along_m - self.lead_from_m >= SET_OFF_M else None
            self.lead = None
        if heading:
            self.lead = _join(paths, time_s, at, heading, main=True)
            self.lead = self.lead or _join(paths, time_s, at, heading, main=False)
            self.lead_from_m = self.lead.along_m if self.lead else 0.0
        return None

    def _move_to(
        self, paths: Mapping[int, Path], place: Place, before: Place | None, began: bool = False
    ) -> Step:
        path = paths[place.path]
        arrived = path.end_m is not None and place.along_m >= path.end_m
        self.place, self.lead, self.astray = None if arrived else place, None, False
        if path.main:
            self.on_main = place
        return Step(place, before, began, arrived)


def _of(paths: Mapping[int, Path], direction: str | None) -> dict[int, Path]:
    return {number: path for number, path in paths.items() if path.direction == direction}


def _follow(path: Path, last: Place, time_s: float, at: complex) -> Place:
    moved_m = abs(at - last.at)
    reach_m = BACK_M + max(moved_m, REACH_M_PER_S * (time_s - last.time_s))
    along_m, gap_m = path.follow(at, last.along_m, moved_m, reach_m)
    return Place(last.path, max(along_m, last.along_m), time_s, at.real, at.imag, gap_m)


def _join(
    paths: Mapping[int, Path], time_s: float, at: complex, heading: complex, *, main: bool
) -> Place | None:
    for index, path in paths.items():
        if path.main == main and (along_m := path.join(at, heading, ON_PATH_M)) is not None:
            return Place(index, along_m, time_s, at.real, at.imag)
    return None
