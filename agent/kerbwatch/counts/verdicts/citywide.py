"""Decide whether the whole city has changed, and by how much.

Sensors are averaged by site, and the city has moved as far as three fifths of its sites have. That
takes `CITY_SENSORS` at `CITY_SITES`, so one closed junction is never the city.
"""

from bisect import bisect_right
from collections.abc import Sequence
from math import exp, inf, sqrt
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from kerbwatch.alerts.episodes import Ending, Episodes, Finding
from kerbwatch.core.state import pack, unpack
from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch.counts import constants as c
from kerbwatch.counts.calendar import QUARTER_S, Calendar, date_of
from kerbwatch.counts.detectors.cumulative import weight_of
from kerbwatch.counts.sensor import Sensor

CONCERN = "counts/city"
_KEPT_VIEWS = 100


class View(NamedTuple):
    """The city at one time. The default is that of a city of which nothing is known."""

    end_s: float = -inf
    shift: float = 0.0  # The log of its counts over those expected.
    deviation: float = 0.0  # In a sensor's standard deviations.
    scatter: float = 0.0  # Of the sites' shifts, beyond their usual noise.
    unrest: float = 0.0  # Like `deviation`, but whichever way each site has moved.
    alerted: bool = False
    agreed_shift: float = 0.0  # That which `CITY_SHARE` of the sites have reached.

    @property
    def changed(self) -> bool:
        """Whether it excuses its sensors. What leads to no alert must not hide one."""
        return self.alerted or abs(self.deviation) > c.CITY_UNREST

    @property
    def excuses(self) -> tuple[float, float, bool]:
        """The shift and the scatter that excuse a sensor, and whether it may be a holiday."""
        fallen = self.agreed_shift < -c.HOLIDAY_SHIFT
        return (self.shift, self.scatter, fallen) if self.changed or fallen else (0.0, 0.0, False)


def survey(end_s: float, sites: np.ndarray, votes: np.ndarray) -> View | None:
    """Sum up the sensors' shifts, deviations and noise [3, n]. Return None if they are too few."""
    if len(sites) < c.CITY_SENSORS:
        return None
    members = np.bincount(sites)
    used = members.nonzero()[0]
    number = len(used)
    if number < c.CITY_SITES:
        return None
    members = members[used].astype(float)
    shifts, deviations, noises = (
        np.sort(np.bincount(sites, votes[row])[used] / members).tolist() for row in range(3)
    )
    low, quartile = int((1 - c.CITY_SHARE) * (number - 1)), number // 4
    unrest, noise = sorted(map(abs, deviations))[low], noises[-1 - low]
    shift_low, shift_high = shifts[low], shifts[-1 - low]
    deviation_low, deviation_high = deviations[low], deviations[-1 - low]
    width = (shifts[-1 - quartile] - shifts[quartile]) / 1.35
    moved = shift_low > 0 or shift_high < 0
    shift = (shifts[(number - 1) // 2] + shifts[number // 2]) / 2 if moved else 0.0
    most = c.CITY_ALLOWANCE * (shift / c.CITY_LEAST_SHIFT) ** 2
    deviation = min(max(deviation_low, 0.0), most) + max(min(deviation_high, 0.0), -most)
    scatter, agreed = sqrt(max(width**2 - noise**2, 0.0)), max(shift_low, 0) + min(shift_high, 0)
    return View(end_s, shift, deviation, scatter, unrest, agreed_shift=float(agreed))


def gain_of(deviation: float, step_s: float) -> float:
    return (min(abs(deviation), c.MOST_DEVIATION) - c.CITY_ALLOWANCE) * weight_of(step_s)


class _Memory(Struct):
    views: list[View] = []
    evidence: float = 0.0
    since_s: float = 0.0
    open: bool = False
    shift: float = 0.0  # Of the change so far.
    odd_s: float = 0.0  # When it last showed.
    calm_s: float = 0.0
    event: str = ""
    major: bool = False
    blind_since_s: float = inf  # Since when too few sensors have reported.


class City:
    def __init__(
        self, sensors: Sequence[Sensor], limit: float, calendar: Calendar, episodes: Episodes
    ) -> None:
        self._limit = limit
        self._calendar = calendar
        self._episodes = episodes
        self._sites = np.unique([sensor.site for sensor in sensors], return_inverse=True)[1]
        self._steps_s = np.array([s.step_s if s.votes else -inf for s in sensors], float)
        self._foreign = np.array([sensor.foreign and sensor.votes for sensor in sensors], bool)
        self.votes = np.full((4, len(sensors)), -inf)  # End, shift, deviation and noise.
        self._memory = _Memory()

    def view(self, end_s: float, step_s: int) -> View:
        """Return the city as of an interval's end, once that interval's votes are in."""
        views = self._memory.views
        if not views or end_s >= views[-1].end_s:
            age_s = end_s - self.votes[0]
            fresh = ((age_s >= 0) & (age_s < self._steps_s)).nonzero()[0]
            view = survey(end_s, self._sites[fresh], self.votes[1:].take(fresh, 1))
            if view is None:
                self._lapse(end_s)
            else:
                return self._judge(view, fresh, step_s)
        place = bisect_right(views, end_s, key=lambda view: view.end_s)
        if place and end_s - views[place - 1].end_s < max(step_s, HOUR_S):
            return views[place - 1]
        return View()

    def forget_ahead(self, now_s: float) -> None:
        """Start afresh if the city's time came only from sensors that have been forgotten."""
        views = self._memory.views
        if views and views[-1].end_s > max(now_s, self.votes[0].max()) + HOUR_S:
            summary = "The sensors' clocks went back, so the city is judged afresh."
            gateway, self._memory = self._episodes.gateway, _Memory()
            self._episodes.resolve(gateway, CONCERN, now_s, summary, ending="data_lost")

    @property
    def event(self) -> str | None:
        """The name of the open change, which the alerts of its sensors share."""
        return self._memory.event if self._memory.open else None

    def snapshot(self) -> bytes:
        return pack(self._memory)

    def restore(self, content: bytes) -> None:
        self._memory = unpack(content, _Memory)

    def _judge(self, view: View, fresh: np.ndarray, step_s: int) -> View:
        memory, end_s = self._memory, view.end_s
        views, memory.blind_since_s = memory.views, inf
        passed_s = float(min(end_s - views[-1].end_s, step_s) if views else step_s)
        if views and end_s - views[-1].end_s > 2 * c.FORGET_S:
            memory.evidence = 0.0
        if passed_s > 0 and not self._calendar.is_near_clock_change(end_s):
            if not memory.evidence and not memory.open:
                memory.since_s, memory.shift = end_s - passed_s, view.shift
            gain = gain_of(view.deviation, passed_s)
            memory.evidence = min(max(memory.evidence + gain, 0.0), self._limit)
            if gain > 0:
                memory.shift += (view.shift - memory.shift) * min(passed_s / (2 * HOUR_S), 1.0)
            if memory.open:
                self._follow(view, fresh, passed_s)
            elif memory.evidence >= self._limit:
                day = date_of(self._calendar.at(end_s - passed_s / 2).day)
                memory.open, memory.major, memory.calm_s, memory.odd_s = True, False, 0.0, end_s
                memory.event = f"citywide-{day.isoformat()}"
                self._report(view, fresh)
        view = view._replace(alerted=memory.open)
        # One view is kept for each quarter of an hour, for sensors that lag.
        if len(views) > 1 and views[-1].end_s - views[-2].end_s < QUARTER_S:
            views.pop()
        views.append(view)
        del views[:-_KEPT_VIEWS]
        return view

    def _follow(self, view: View, fresh: np.ndarray, passed_s: float) -> None:
        memory = self._memory
        # On a holiday's afternoon the offices are empty and the parks are full: it isn't over.
        if view.unrest > c.CITY_UNREST or abs(view.deviation) > c.CITY_ALLOWANCE:
            memory.calm_s, memory.odd_s = 0.0, view.end_s
            if abs(view.deviation) > c.CITY_ALLOWANCE:
                self._report(view, fresh)
        elif abs(memory.shift) > c.HOLIDAY_SHIFT and view.shift / memory.shift > 0.5:
            # At night the same share is too few vehicles to stand out, but it hasn't gone.
            memory.calm_s += passed_s * c.CITY_NIGHT_SHARE
        else:
            memory.calm_s += passed_s
        lasted_s = memory.odd_s - memory.since_s
        if memory.calm_s >= min(c.CITY_CALM_S + c.CITY_CALM_SHARE * lasted_s, c.MOST_CALM_S):
            ending: Ending = "normal"
            lasted = spell_duration(lasted_s)
            summary = f"Traffic across the city is as expected again, after {lasted}."
            if lasted_s > c.CITY_LASTING_S:
                ending = "new_level"
                summary = (
                    f"Traffic across the city was different for {lasted}. Where the change has "
                    "lasted, it is now taken as normal."
                )
            self._resolve(view.end_s, summary, ending)

    def _lapse(self, end_s: float) -> None:
        memory = self._memory
        memory.blind_since_s = min(memory.blind_since_s, end_s)
        if memory.open and end_s - memory.blind_since_s >= c.MOST_CALM_S:
            self._resolve(
                end_s, "Too few sensors are reporting to judge the whole city.", "data_lost"
            )

    def _resolve(self, at_s: float, summary: str, ending: Ending) -> None:
        memory = self._memory
        memory.open, memory.evidence = False, 0.0
        gateway = self._episodes.gateway
        self._episodes.resolve(gateway, CONCERN, at_s, summary, ending=ending, ended_s=memory.odd_s)

    def _report(self, view: View, fresh: np.ndarray) -> None:
        memory = self._memory
        change = exp(view.shift) - 1
        side = 1 if view.deviation > 0 else -1
        moved = int((side * self.votes[2][fresh] > c.CITY_ALLOWANCE).sum())
        summary = (
            f"Traffic is about {abs(change):.0%} {'above' if side > 0 else 'below'} normal across "
            f"the city: {moved} of {len(fresh)} sensors have moved together. "
        )
        details = {"event": memory.event, "change_pct": round(100 * change), "sensors": len(fresh)}
        if holiday := self._calendar.at(view.end_s - 1).holiday:
            summary += f"It is a public holiday ({holiday})."
            details["holiday"] = holiday
        else:
            summary += "Look for a common cause, such as a holiday, the weather or a big event."
            memory.major |= (
                abs(view.shift) > c.CITY_MAJOR_SHIFT
                and abs(view.deviation) > c.CITY_MAJOR_DEVIATION
            )
        if missing := int(self._foreign.sum() - self._foreign[fresh].sum()):
            summary += f" The counts of {missing} sensors at other gateways are missing."
            details["peers_missing"] = missing
        finding = Finding(
            subject=self._episodes.gateway,
            concern=CONCERN,
            kind="citywide_change",
            severity="major" if memory.major else "minor",
            started_s=memory.since_s,
            summary=summary,
            scores={"citywide": abs(view.deviation)},
            details=details,
        )
        self._episodes.report(finding, view.end_s)
