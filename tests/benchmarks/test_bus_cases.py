"""Nine cuts of real feeds, each with a known right outcome (model-labelled)."""

from functools import cache

import numpy as np

import kerbwatch_exporters as kw
from kerbwatch.buses.plane import distance_m

IN_AUSTIN = ("terminal-layover", "threshold-doubled")
DIVERSION = 43.6968, -79.3495


@cache
def replayed(data, case):
    """Return a case's later fixes, its alerts' events, and its incidents."""
    past, new = (
        kw.read_history(data / "buses/cases" / case / f"{n}.csv.gz") for n in ("past", "new")
    )
    zone = "America/Chicago" if case in IN_AUSTIN else "America/Toronto"
    replay = kw.replay_history(new, kw.fit_models(past, timezone=zone).bundle, detectors=())
    return new.fixes, replay.alerts, replay.incidents


def opened(data, case, kind=None):
    events = replayed(data, case)[1]
    events = events[events.change == "opened"]
    return events if kind is None else events[events.kind == kind]


def metres_from(place, rows):
    return np.array([distance_m(*place, row.lat, row.lon) for row in rows.itertuples()])


def test_bus_case_detour_blank_direction(data, figure):
    case = "detour-blank-direction"
    near = metres_from(DIVERSION, opened(data, case, "bus_off_route")) < 400
    figure(f"{case}: passes that raise bus_off_route", int(near.sum()), at_least=22)
    incidents = replayed(data, case)[2]
    figure(f"{case}: incidents", len(incidents), at_most=1)
    assert metres_from(DIVERSION, incidents)[0] < 400


def test_bus_case_long_standstill_missed(data, figure):
    case = "long-standstill-missed"
    events = replayed(data, case)[1]
    (end,) = events[events.change == "resolved"].itertuples()
    assert (end.kind, end.subject) == ("bus_delay", "1819")
    assert metres_from((43.7127, -79.3919), events).max() < 100
    figure(
        f"{case}: minutes",
        (end.ended - end.started).total_seconds() / 60,
        at_least=108,
        at_most=114,
    )


def test_bus_case_one_jam_many_alerts(data, figure):
    case = "one-jam-many-alerts"
    incidents = replayed(data, case)[2]
    figure(f"{case}: incidents", len(incidents), at_most=1)
    figure(
        f"{case}: metres from the jam", metres_from((43.7125, -79.368), incidents)[0], at_most=600
    )
    figure(f"{case}: service gaps", len(opened(data, case, "service_gap")), at_least=1)


def test_bus_case_direction_unwatched(data, figure):
    case = "direction-unwatched"
    for kind, prefix in (("bus_delay", "h"), ("bus_off_route", "d")):
        found = {name for name in opened(data, case, kind).subject if name.startswith(prefix)}
        figure(f"{case}: of 12, with {kind}", len(found), at_least=20)


def test_bus_case_depot_run(data, figure):
    figure("depot-run: alerts", len(opened(data, "depot-run")), at_most=0)


def test_bus_case_terminal_layover(data, figure):
    near = metres_from((30.3402, -97.6912), opened(data, "terminal-layover")) < 1000
    figure("terminal-layover: alerts at the terminal", int(near.sum()), at_most=0)


def test_bus_case_gps_first_fix(data, figure):
    # Later in these fixes the bus makes one of the passes of `detour-blank-direction`.
    alerts = opened(data, "gps-first-fix")
    real = (alerts.kind == "bus_off_route") & (metres_from(DIVERSION, alerts) < 400)
    figure("gps-first-fix: alerts, but for the real diversion", int((~real).sum()), at_most=0)


def test_bus_case_threshold_doubled(data, figure):
    """Fixes come 240 to 264 s apart, so the third at a standstill may be up to 48 s too late."""
    case, after_s, in_time = "threshold-doubled", [], 0
    fixes = replayed(data, case)[0]
    for alert in opened(data, case, "bus_delay").itertuples():
        own = fixes[fixes.vehicle == alert.subject]
        there_s = own.time_s[metres_from((alert.lat, alert.lon), own) < 50].to_numpy()
        if np.ptp(there_s) >= 660:
            after_s.append(alert.time.timestamp() - there_s[0])
            in_time += alert.time.timestamp() <= there_s[2] + 1
    figure(f"{case}: of 22 standstills, found by their third fix", int(in_time), at_least=20)
    name = f"{case}: found within 480 s of their first fix"
    figure(name, sum(seconds <= 480 for seconds in after_s), at_least=20)


def test_bus_case_no_route_ids(data, figure):
    figure(
        "no-route-ids: bus_off_route", len(opened(data, "no-route-ids", "bus_off_route")), at_most=0
    )
