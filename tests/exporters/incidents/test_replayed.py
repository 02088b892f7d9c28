"""Incidents from the alerts that the pipeline really raises."""

import json

import pytest
from click.testing import CliRunner

import kerbwatch_exporters as kw
from kerbwatch.buses.plane import distance_m
from kerbwatch.cli import cli
from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.history.writer import write_history
from tests.support.scenario import LIVE_S


@pytest.mark.slow
def test_five_sensors_shut_together_are_one_incident_and_a_far_closure_is_another(tmp_path):
    history = simulate.simulate_loops(sensors=36, days=28.7, interval_s=1800)
    street = [f"loop-{number}" for number in range(1, 6)]
    for sensor in (*street, "loop-36"):
        history = simulate.plant_closure(history, sensor, LIVE_S + 9 * HOUR_S, LIVE_S + 12 * HOUR_S)
    bundle = kw.fit_models(history.between(until_s=LIVE_S), timezone="UTC").bundle
    kw.save_bundle(bundle, tmp_path / "models")
    files = write_history(history.between(LIVE_S), tmp_path)
    paths = {name: tmp_path / f"{name}.jsonl" for name in ("alerts", "incidents")}
    flags = [f"--{name}={path}" for name, path in (paths | {"models": tmp_path / "models"}).items()]
    assert CliRunner().invoke(cli, ["replay", *map(str, files), *flags]).exit_code == 0

    incidents = [json.loads(line) for line in paths["incidents"].read_text().splitlines()]
    closures = [incident for incident in incidents if incident["kind"] == "closure"]
    assert sorted(sorted(closure["subjects"]) for closure in closures) == [street, ["loop-36"]]
    assert all(closure["ended"] for closure in closures)
    ids = [incident["id"] for incident in incidents]
    assert list(kw.group_incidents(paths["alerts"]).id) == ids
    assert (
        list(kw.replay_history(history.between(LIVE_S), bundle, detectors=()).incidents.id) == ids
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "kind", "place"),
    [
        ("detour-blank-direction", "detour", (43.6968, -79.3495)),
        ("one-jam-many-alerts", "congestion", (43.7125, -79.368)),
    ],
)
def test_a_real_detour_and_a_real_jam_are_one_incident_each(data, case, kind, place):
    past, new = (
        kw.read_history(data / "buses/cases" / case / f) for f in ("past.csv.gz", "new.csv.gz")
    )
    bundle = kw.fit_models(past, timezone="America/Toronto").bundle
    incidents = kw.replay_history(new, bundle, detectors=()).incidents
    (incident,) = incidents[incidents.kind != "sensor_fault"].itertuples()
    assert incident.kind == kind and len(incident.episodes) >= 10
    assert distance_m(incident.lat, incident.lon, *place) < 600


def test_the_api_names_what_is_no_alert(tmp_path):
    assert kw.group_incidents([]).empty
    for events in [b"{}"], tmp_path / "absent.jsonl":
        with pytest.raises(kw.InputError):
            kw.group_incidents(events)
