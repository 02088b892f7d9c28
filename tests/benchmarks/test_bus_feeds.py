"""Bus alerts on the uncleaned feeds of Toronto and Austin: planted trouble, real trouble, noise."""

from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest

from kerbwatch.buses.plane import distance_m
from tests.support import bus_trials
from tests.support.bus_trials import SPLITS, alerts_of, split_feed, trips_of, unlabelled

MOST_PLANTED = 600
TORONTO, NOVEMBER, SUNDAYS = "toronto-ttc", "austin-november", "austin-sundays"
# By route and kind: the place, within how many metres, and the local day and hours.
EVENTS = {
    (TORONTO, "56", "bus_off_route"): ((43.6968, -79.3495), 400, "2016-12-15 05:40 11:10"),
    (TORONTO, "65", "bus_off_route"): ((43.655, -79.3645), 400, "2016-12-15 13:10 13:55"),
    (TORONTO, "56", "bus_delay"): ((43.7125, -79.368), 1000, "2016-12-15 15:00 21:00"),
    (TORONTO, "56", "service_gap"): ((43.7125, -79.368), 3000, "2016-12-15 15:00 21:00"),
    (TORONTO, "74", "bus_delay"): ((43.7127, -79.3919), 100, "2016-12-17 22:25 22:35"),
} | {
    (NOVEMBER, route, "bus_off_route"): ((30.268, -97.743), 1500, "2016-11-26 07:00 13:30")
    for route in ("4", "10", "20")
}


def split(data, feed, plain):
    return split_feed(data, feed, plain=True) if plain else split_feed(data, feed)


def title(feed, plain):
    return f"{feed} without route ids" if plain else feed


@cache
def opened(data, feed, plain):
    bundle, _, later = split(data, feed, plain)
    alerts = alerts_of(bundle, unlabelled(later) if plain else later)
    assert all(alert.ending for alert in alerts if alert.change == "resolved")
    return [alert for alert in alerts if alert.change == "opened"]


@pytest.mark.parametrize(
    ("feed", "plain", "within_min", "standstills_pct", "detours_pct"),
    [(TORONTO, False, 6, 95, 92), (SUNDAYS, False, 8, 90, 92), (TORONTO, True, 6, None, None)],
)
def test_bus_trouble_that_is_planted_is_found(
    data, figure, feed, plain, within_min, standstills_pct, detours_pct
):
    bundle, _, later = split(data, feed, plain)
    rides, random = bus_trials.full_rides(trips_of(later)), np.random.default_rng(0)
    rides = [rides[index] for index in random.permutation(len(rides))[:MOST_PLANTED]]
    prepare = unlabelled if plain else lambda fixes: fixes
    for what, plant, limits, least_pct in (
        (
            "standstills",
            bus_trials.standstill,
            ("bus_delay", 60 * within_min, 300),
            standstills_pct,
        ),
        ("detours", bus_trials.detour, ("bus_off_route", 1800, 2000), detours_pct),
    ):
        cases = [plant(ride, random) for ride in rides]
        found = bus_trials.found_after_s(bundle, cases, *limits, prepare)
        name = f"{title(feed, plain)}: of {len(cases)} planted {what}, % found"
        figure(name, 100 * len(found) / len(cases), at_least=least_pct)


@pytest.mark.parametrize(
    ("feed", "plain", "most"),
    [(TORONTO, False, 5), (NOVEMBER, False, 5), (SUNDAYS, False, 5), (TORONTO, True, 8)],
)
def test_bus_feeds_left_untouched_are_quiet(data, figure, feed, plain, most):
    kinds = Counter(alert.finding.kind for alert in opened(data, feed, plain))
    trips = len(trips_of(split(data, feed, plain)[2]))
    figure(f"{title(feed, plain)}: service gaps", kinds.pop("service_gap", 0))
    each = ", ".join(f"{kind} {count}" for kind, count in kinds.most_common())
    name = f"{title(feed, plain)}: alerts per 100 of {trips} trips ({each})"
    figure(name, 100 * kinds.total() / trips, at_most=most)


@pytest.mark.parametrize("event", EVENTS, ids=" ".join)
def test_bus_events_that_happened_raise_alerts_in_place(data, figure, event):
    (feed, route, kind), (place, within_m, when) = event, EVENTS[event]
    day, *times = when.split()
    from_s, until_s = (
        pd.Timestamp(f"{day} {time}", tz=SPLITS[feed][0]).timestamp() for time in times
    )
    raised = sum(
        (alert.finding.kind, alert.finding.details.get("route")) == (kind, route)
        and from_s <= alert.time_s <= until_s
        and distance_m(*place, alert.finding.lat, alert.finding.lon) <= within_m
        for alert in opened(data, feed, False)
    )
    figure(f"{feed}, route {route}, {when}: {kind} within {within_m} m", raised, at_least=1)
