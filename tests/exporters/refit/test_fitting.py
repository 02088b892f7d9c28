"""What a refit learns, leaves out, keeps and refuses, on a real store and pipeline."""

from dataclasses import replace

import pytest

from kerbwatch.core.bundle import read_bundle, write_bundle
from kerbwatch.core.readings import Count, Fix
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.model import read_models
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch_exporters.city.shares import City, Share, gateway_bundles
from kerbwatch_exporters.demo.simulate import plant_closure, simulate_loops
from kerbwatch_exporters.fit.counts.bundles import with_thresholds
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.refit.check import check
from kerbwatch_exporters.refit.fitting import Fitter
from kerbwatch_exporters.refit.folder import open_town
from kerbwatch_exporters.refit.troubles import Trouble, without_troubles
from tests.support import bus_town as buses
from tests.support.count_trials import changed, episodes_of, fit, only, without
from tests.support.refit import Roadside, add_readings

LOOPS = simulate_loops(sensors=4, days=56, interval_s=3600)
START_S = LOOPS.counts["time_s"].min()
ODD_COUNTS = [(-5, 3600), (1e300, 3600), (3, None), (3, 1e-3), (3, 1e9), (3, 3600, -1, 1e30)]
DETOUR = [buses.START, buses.BEND, 2000 + 700j, 2700 + 700j, 2700 + 2300j, 2000 + 2300j]
DETOUR += [buses.CORNER, buses.END]

pytestmark = pytest.mark.slow


def day(number):
    return START_S + number * DAY_S


def days(first, beyond, history=LOOPS):
    return history.between(day(first), day(beyond))


def sensors_of(models):
    groups = read_models(read_bundle(models))[1]
    return {s.id: (s, g.arrays, row) for g in groups for row, s in enumerate(g.sensors)}


def opened(alerts, kind):
    return [a.finding.subject for a in alerts if (a.change, a.finding.kind) == ("opened", kind)]


def test_with_too_little_it_says_how_long_to_wait(roadside):
    assert roadside.refit().reason == "It has no readings yet. Wait 7 more days."
    add_readings(roadside.store, days(0, 3))
    assert roadside.refit().reason == "It has too few readings. Wait 4 more days."
    add_readings(roadside.store, days(3, 7))
    assert roadside.refit().result == "passed"


def test_models_of_a_long_history_are_kept_until_there_are_three_weeks(roadside, tmp_path):
    write_bundle(fit_models(days(0, 30), FitOptions(timezone="UTC")).bundle, tmp_path / "old")
    roadside.install(tmp_path / "old")
    add_readings(roadside.store, days(30, 40))
    assert roadside.refit().reason.endswith("Wait 11 more days.")
    with open_town(tmp_path / "town") as town:
        town.add_history(days(0, 30, simulate_loops(sensors=6, days=30, interval_s=3600)))
    assert roadside.refit().result == "passed"
    assert len(sensors_of(roadside.models)) == 4  # The file's other sensors are not this gateway's.


def test_a_later_sensor_gains_a_model_and_what_people_gave_is_kept(roadside, tmp_path):
    options = FitOptions(timezone="UTC", holidays="DE", alerts_per_month=1.0)
    first = fit_models(without(days(0, 21), "loop-4"), options).bundle
    write_bundle(with_thresholds(first, "percentile", {"loop-2": 7.5}), tmp_path / "local")
    roadside.install(tmp_path / "local")
    add_readings(roadside.store, without(days(0, 24), "loop-4", until_s=day(21)))
    assert "Sensor 'loop-4': too few readings. Wait 4 more days." in roadside.refit().notes

    models = tmp_path / "town/gateways/north/models"
    write_bundle(with_thresholds(read_bundle(models), "difference", {"loop-1": 6.25}), models)
    add_readings(roadside.store, days(24, 28))
    assert "Gains 1 sensor: 'loop-4'." in roadside.refit().notes
    sensors = sensors_of(roadside.models)
    for name, detector, threshold in ("loop-2", "percentile", 7.5), ("loop-1", "difference", 6.25):
        sensor, arrays, row = sensors[name]
        assert (sensor.tuned, arrays[f"{detector}_threshold"][row]) == ((detector,), threshold)
    before, after = (read_models(bundle)[0] for bundle in (first, read_bundle(roadside.models)))
    assert (after.holidays, after.alerts_per_month) == (before.holidays, 1.0)
    assert [(s.name, s.lat) for s in after.sensors[:3]] == [(s.name, s.lat) for s in before.sensors]
    assert before.holidays and before.sensors[0].lat


def test_a_closure_is_not_learnt_and_its_alert_carries_on(roadside):
    history = plant_closure(LOOPS, "loop-1", day(8.4), day(14.5), share=0.2)
    roadside.hear(days(0, 8, history))
    roadside.refit()
    alerts = roadside.hear(days(8, 14, history))
    assert any(note.startswith("Left out") for note in roadside.refit().notes)
    alerts += roadside.hear(days(14, 17, history))
    (closure,) = [episode for episode in episodes_of(alerts) if episode.subject == "loop-1"]
    assert closure.kind == "flow_drop" and closure.events[-1].ending == "normal"
    assert closure.ended_s == pytest.approx(day(14.5), abs=3 * HOUR_S)


def test_a_lasting_change_is_learnt_through_weekly_refits(roadside):
    history = plant_closure(LOOPS, "loop-1", day(24.4), day(56), share=0.4)
    alerts = []
    for first, beyond in (0, 21), (21, 28), (28, 35), (35, 42):
        alerts += roadside.hear(days(first, beyond, history))
        assert roadside.refit().result == "passed"
    (change,) = [episode for episode in episodes_of(alerts) if episode.subject == "loop-1"]
    assert change.events[-1].ending == "new_level"
    closed = plant_closure(history, "loop-1", day(45.3), day(45.5))
    assert opened(roadside.hear(days(42, 49, closed)), "flow_drop") == ["loop-1"]


def test_a_first_fit_bears_a_closure_and_implausible_readings(roadside):
    history = plant_closure(LOOPS, "loop-1", day(17.3), day(20.8))
    add_readings(roadside.store, days(0, 21, history))
    odd = [
        *(Count("loop-2", day(3) + n + 1, *row) for n, row in enumerate(ODD_COUNTS)),
        *(Count("daily", day(n), 900, DAY_S) for n in range(21)),
        *(Count("no interval", day(n / 24), n % 7) for n in range(400)),
        *(Fix("lost", day(n / 9), lat, 0) for n, lat in enumerate([0, 99, -1e9] * 20)),
        Count("once", day(2), 1),
    ]
    roadside.store.readings.add("sensors/#", odd, 0)
    roadside.store.db.execute("INSERT INTO alerts VALUES (1, 'a', ?, x'7b00')", (day(1),))
    assert roadside.refit().result == "passed"
    again = plant_closure(LOOPS, "loop-1", day(25.3), day(25.5))
    alerts = roadside.hear(days(21, 28, again))
    assert (opened(alerts, "flow_drop"), opened(alerts, "flow_surge")) == (["loop-1"], [])


def test_a_change_that_keeps_coming_back_is_not_left_out():
    def drop(number, hour=8, hours=5):
        from_s = day(number) + hour * HOUR_S
        until_s = from_s + hours * HOUR_S
        return Trouble("loop-1", "flow_drop", None, (0, 0), from_s, until_s, False, True, False)

    markets = [drop(number) for number in (5, 12, 19, 26)]
    assert len(LOOPS) - len(without_troubles(LOOPS, markets[:3])) == 15
    assert len(LOOPS) - len(without_troubles(LOOPS, [*markets, drop(20, hour=15)])) == 5
    assert len(LOOPS) - len(without_troubles(LOOPS, [*markets, drop(20, hours=48)])) == 48


def test_a_diversion_stops_alerting_once_it_has_lasted(roadside):
    trips = buses.timetable(
        lambda day, _: DETOUR if day == 5 or day >= 8 else buses.OUT, days=17, hours=(7, 11, 16, 20)
    )
    history = buses.history_of(trips)

    def passes(first, beyond):
        some = history.between(buses.MONDAY_S + first * DAY_S, buses.MONDAY_S + beyond * DAY_S)
        return len(opened(roadside.hear(some), "bus_off_route"))

    passes(0, 5)
    assert "Gains 1 route: 'A'." in roadside.refit().notes
    assert passes(5, 8) == 4
    assert roadside.refit().result == "passed"
    assert passes(8, 16) == 8 * 4  # The one day's was not learnt.
    assert roadside.refit().result == "passed"
    assert passes(16, 17) == 0


def test_models_that_are_plainly_worse_are_refused():
    history = days(0, 21)
    good = fit(history)
    deaf = with_thresholds(good, "percentile", {f"loop-{n}": 1e6 for n in range(5)})
    at_night = replace(history, counts=history.counts.assign(time_s=history.counts["time_s"] + 4e4))
    assert check(good, good, history).objections == []
    for bad, cause in [
        (fit(without(history, "loop-3")), "lack sensors that still report: 'loop-3'"),
        (fit(at_night), "On the same sensors they raise"),
        (deaf, "planted closures they find 0"),
        (replace(good, timezone="Europe/London"), "keep the time of UTC"),
    ]:
        assert cause in " ".join(check(good, bad, history).objections)
    dead = changed(history, "loop-3", day(10), count=0.0)
    verdict = check(good, fit(without(history, "loop-3")), dead)
    assert "Loses 1 sensor: 'loop-3'." in verdict.changes and verdict.objections == []


def test_a_refused_fit_leaves_the_gateway_alone(roadside, tmp_path):
    add_readings(roadside.store, days(0, 21))
    roadside.refit()
    assert roadside.refit("Asia/Tokyo").result == "refused"
    assert read_bundle(tmp_path / "town/gateways/north/models").timezone == "UTC"
    assert read_bundle(tmp_path / "town/gateways/north/refused").timezone == "Asia/Tokyo"


def test_gateways_that_exchange_counts_are_fitted_together(stack, tmp_path):
    owners = {"loop-1": "north", "loop-2": "north", "loop-3": "south", "loop-4": "south"}
    shares = {g: Share({s for s in owners if owners[s] == g}) for g in ("north", "south")}
    town = stack.enter_context(open_town(tmp_path / "town"))
    for plan, bundle in gateway_bundles(fit(days(0, 21)), City(shares, owners, [])):
        assert all(
            "Refit them too" in f.reason
            for _, f in Fitter(town, Workers()).fit(town.gateway_names())
        )
        gateway = stack.enter_context(Roadside(tmp_path, plan.gateway))
        write_bundle(bundle, tmp_path / "first")
        gateway.install(tmp_path / "first")
        add_readings(gateway.store, only(days(0, 28), shares[plan.gateway].sensors))
        gateway.send(town)
    assert [f.result for _, f in Fitter(town, Workers()).fit(list(shares))] == ["passed"] * 2
    plan = read_plan(read_bundle(town.gateway("north").models))
    assert plan.needs == {"south": ("loop-3", "loop-4")}
