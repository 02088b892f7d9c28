"""Split real bus histories into earlier and later trips, plant incidents, and replay them.

Trips here are the feed's own runs, so the product's trip cutting has no say in what is counted.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from kerbwatch.alerts.episodes import Episodes
from kerbwatch.buses.monitor import BusMonitor
from kerbwatch.buses.plane import Plane, distance_m
from kerbwatch.buses.settings import BusSettings
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.fit.buses.network import fit_buses
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.reader import ReadOptions, read_history
from kerbwatch_exporters.history.tables import FIX_COLUMNS, History, table
from kerbwatch_exporters.replay.feed import replay_alerts

MIN_FIXES = 10
GAP_S = 900
BUSIEST = ("3", "5", "12", "19", "20", "23", "24")
SPLITS = {  # The time zone, the first local time that is scored, and the routes, if not all.
    "buffalo-nfta": ("America/New_York", "2020-08-01", BUSIEST),
    "durgapur-bustop": ("Asia/Kolkata", "2019-09-10", None),
    "toronto-ttc": ("America/Toronto", "2016-12-15T04:00", None),
    "austin-november": ("America/Chicago", "2016-11-26", None),
    "austin-sundays": ("America/Chicago", "2016-02-01", None),
}


@cache
def read_fixes(data, feed):
    return read_history([data / "buses" / feed / "fixes.csv.gz"], ReadOptions()).fixes


@cache
def split_feed(data, feed, until=None, every_route=False, plain=False):
    """Return a bundle fitted on the earlier fixes, those fixes, and the later ones.

    With `plain`, the bundle is fitted without labels. The fixes keep theirs, to count trips by.
    """
    timezone, first_scored, routes = SPLITS[feed]
    fixes = read_fixes(data, feed)
    history = History(
        fixes=fixes if every_route or not routes else fixes[fixes["route"].isin(routes)]
    )
    until_s = pd.Timestamp(until or first_scored, tz=timezone).timestamp()
    earlier, later = history.between(until_s=until_s), history.between(from_s=until_s)
    fitted_on = History(fixes=unlabelled(earlier.fixes)) if plain else earlier
    return fit_buses(fitted_on, timezone, Workers()).bundle, earlier.fixes, later.fixes


def unlabelled(fixes):
    return table(FIX_COLUMNS, fixes.drop(columns=["route", "direction", "trip"]))


def trips_of(fixes):
    """Return each run of 10 fixes or more with the same labels and no gap over 15 minutes.

    A blank direction continues the run.
    """
    filled = fixes.assign(direction=fixes.groupby("vehicle", observed=True)["direction"].ffill())
    labels = filled[["vehicle", "route", "direction", "trip"]].apply(lambda c: c.cat.codes)
    new = labels.diff().ne(0).any(axis=1) | (fixes["time_s"].diff() > GAP_S)
    return [trip for _, trip in fixes.groupby(new.cumsum()) if len(trip) >= MIN_FIXES]


class Ride:
    """One trip's usable fixes, in metres, to plant something in."""

    def __init__(self, trip):
        self.trip = trip[trip["lat"].abs() < 90].reset_index(drop=True)
        self.plane = Plane(self.trip["lat"][0], self.trip["lon"][0])
        self.at = self.plane.position(self.trip["lat"].to_numpy(), self.trip["lon"].to_numpy())
        self.time_s = self.trip["time_s"].to_numpy()
        self.step_s = float(np.median(np.diff(self.time_s)))
        # Measured every 30 s or so, since a phone's jitter adds up at one fix a second.
        coarse = np.arange(0, len(self.at), max(1, int(30 / self.step_s)))
        along_m = np.append(0, np.abs(np.diff(self.at[coarse])).cumsum())
        self.along_m = np.interp(np.arange(len(self.at)), coarse, along_m)
        self.length_m = self.along_m[-1]

    def index_at(self, share):
        return int(np.searchsorted(self.along_m, share * self.length_m))

    def planted(self, rows, time_s, at, speed_kmh, index):
        fixes = self.trip.take(rows).reset_index(drop=True)
        fixes["time_s"] = time_s
        fixes["lat"], fixes["lon"] = self.plane.lat_lon(at)
        fixes["speed_kmh"] *= speed_kmh
        return Planted(fixes, self.time_s[index], *self.plane.lat_lon(self.at[index]))


@dataclass(frozen=True)
class Planted:
    fixes: pd.DataFrame
    time_s: float
    lat: float
    lon: float

    def found_by(self, alert, within_s, within_m):
        finding = alert.finding
        near = distance_m(self.lat, self.lon, finding.lat, finding.lon) <= within_m
        return near and 0 <= alert.time_s - self.time_s <= within_s


def full_rides(trips):
    """Return the trips that are within 30% of the usual length for their route and direction."""
    lines = {}
    for ride in map(Ride, trips):
        lines.setdefault((ride.trip["route"][0], str(ride.trip["direction"][0])), []).append(ride)
    rides = []
    for own in lines.values():
        usual_m = np.median([ride.length_m for ride in own])
        rides += [ride for ride in own if abs(ride.length_m - usual_m) < 0.3 * usual_m]
    return rides


def standstill(ride, random, minutes=15):
    """Stop the bus between 30% and 70% of the way, with 3 m of GPS noise."""
    index = ride.index_at(random.uniform(0.3, 0.7))
    count = round(minutes * 60 / ride.step_s)
    rows = np.insert(np.arange(len(ride.at)), index, np.full(count, index))
    standing = np.zeros(len(rows))
    standing[index + 1 : index + 1 + count] = 1
    time_s = ride.time_s[rows] + standing.cumsum() * ride.step_s
    noise = random.normal(0, 3, len(rows)) + 1j * random.normal(0, 3, len(rows))
    return ride.planted(rows, time_s, ride.at[rows] + standing * noise, 1 - standing, index)


def crawl(ride, random, length_m=2000, slowdown=4):
    """Slow the bus over a stretch that starts between 30% and 60% of the way."""
    index = ride.index_at(random.uniform(0.3, 0.6))
    from_s = ride.time_s[index]
    to_s = np.interp(ride.along_m[index] + length_m, ride.along_m, ride.time_s)
    slowed_s = ride.time_s + (slowdown - 1) * (ride.time_s.clip(from_s, to_s) - from_s)
    until_s = from_s + slowdown * (to_s - from_s)
    within_s = np.arange(from_s, until_s, ride.step_s)
    time_s = np.concatenate([slowed_s[:index], within_s, slowed_s[slowed_s >= until_s]])
    rows = np.searchsorted(slowed_s, time_s).clip(max=len(slowed_s) - 1)
    speed = np.where((time_s >= from_s) & (time_s < until_s), 1 / slowdown, 1)
    return ride.planted(rows, time_s, np.interp(time_s, slowed_s, ride.at), speed, index)


def detour(ride, random, away_m=600, length_m=2000):
    """Bend 2 km of the trip sideways, in an arch whose top is 600 m from where it was."""
    index = ride.index_at(random.uniform(0.3, 0.6))
    share = ((ride.along_m - ride.along_m[index]) / length_m).clip(0, 1)
    chord = np.interp(ride.along_m[index] + length_m, ride.along_m, ride.at) - ride.at[index]
    arch = 1j * chord / abs(chord) * away_m * np.sin(np.pi * share)
    # To the side that leads away, as the other may lie along the route's next street.
    top = int(np.abs(arch).argmax())
    side = max((1, -1), key=lambda s: np.abs(ride.at - ride.at[top] - s * arch[top]).min())
    return ride.planted(np.arange(len(ride.at)), ride.time_s, ride.at + side * arch, 1, index)


def replay_apart(bundle, trips, on_scores=None):
    """Return for each trip the alerts that it opens, when it is run alone, named by its number."""
    episodes = Episodes("trial")
    monitor = BusMonitor(bundle, BusSettings(), episodes, on_scores)
    opened = []
    for number, trip in enumerate(trips):
        for fix in History(fixes=trip.assign(vehicle=str(number))).readings():
            monitor.observe(fix, "fixes")
        monitor.forget(str(number), np.inf)
        opened.append([alert for alert in episodes.drain() if alert.change == "opened"])
    return opened


def alerts_of(bundle, fixes):
    return list(replay_alerts(History(fixes=fixes), Pipeline(bundle, Settings())))


def found_after_s(bundle, cases, kind, within_s, within_m, prepare=lambda fixes: fixes):
    """Return how long it took to find each planted case that was found in time, and in place."""
    raised = replay_apart(bundle, [prepare(case.fixes) for case in cases])
    timely = (
        [
            a.time_s - case.time_s
            for a in alerts
            if a.finding.kind == kind and case.found_by(a, within_s, within_m)
        ]
        for case, alerts in zip(cases, raised, strict=True)
    )
    return [min(times_s) for times_s in timely if times_s]


def kinds_raised(bundle, fixes):
    """Replay a history whole. Return the kinds of alert that open during each of its trips."""
    opened = defaultdict(list)
    for alert in alerts_of(bundle, fixes):
        if alert.change == "opened":
            opened[alert.finding.subject].append(alert)
    return [
        {
            alert.finding.kind
            for alert in opened[trip["vehicle"].iloc[0]]
            if trip["time_s"].iloc[0] <= alert.time_s <= trip["time_s"].iloc[-1]
        }
        for trip in trips_of(fixes)
    ]
