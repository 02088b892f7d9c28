import json
from importlib.resources import files
from zoneinfo import ZoneInfo

import jsonschema
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent

from kerbwatch.alerts.episodes import Episodes, Finding
from kerbwatch.alerts.events import encode_event, shorten_event
from kerbwatch.alerts.silences import Silence, Silences
from kerbwatch.core.times import HOUR_S

SCHEMA = json.loads((files("kerbwatch.alerts") / "alert.schema.json").read_text())


def finding(**changes):
    fields = {"subject": "loop-7", "concern": "counts/flow", "kind": "flow_drop", "started_s": 0}
    return Finding(**fields | {"severity": "minor", "summary": "Few vehicles."} | changes)


def test_an_incident_is_one_opened_and_one_resolved_with_updates_only_for_changes():
    episodes = Episodes("north")
    timeline = [  # at_s, finding or None for the end, expected changes
        (900, finding(), ["opened"]),
        (1800, finding(observed=3), []),
        (2700, finding(severity="major"), ["updated"]),
        (2700, finding(severity="major", kind="sensor_fault", started_s=900), ["updated"]),
        (3600, None, ["resolved"]),
        (4500, None, []),
    ]
    alerts = []
    for at_s, found, expected in timeline:
        if found:
            episodes.report(found, at_s)
        else:
            episodes.resolve("loop-7", "counts/flow", at_s, "Normal again.", ending="normal")
        alerts += (changes := episodes.drain())
        assert [alert.change for alert in changes] == expected, f"at {at_s} s"
    assert len({alert.id for alert in alerts}) == 4
    assert {(alert.episode, alert.finding.started_s) for alert in alerts} == {
        (alerts[0].episode, 0)
    }


def test_ids_depend_on_the_gateway_and_not_on_the_run():
    def first_id(gateway):
        episodes = Episodes(gateway)
        episodes.report(finding(), 900)
        return episodes.drain()[0].id

    assert first_id("north") == first_id("north") != first_id("south")


def test_a_silence_holds_back_its_subjects_and_an_incident_that_outlasts_it_opens():
    works = Silence(subjects=("loop-*",), start="1970-01-01T01:00", until="1970-01-01T03:00")
    episodes = Episodes("north", Silences([works], ZoneInfo("Europe/Berlin")).cover)
    episodes.report(finding(), HOUR_S)
    episodes.report(finding(subject="camera-1"), HOUR_S)
    episodes.report(finding(), 3 * HOUR_S)
    opened = [(alert.finding.subject, alert.time_s) for alert in episodes.drain()]
    assert opened == [("camera-1", HOUR_S), ("loop-7", 3 * HOUR_S)]


def test_real_alerts_are_cloudevents_that_meet_the_schema_whole_and_shortened(scenario):
    for alert in scenario.alerts:
        whole = encode_event(alert, "north")
        for event in (whole, shorten_event(whole)):
            jsonschema.validate(json.loads(event), SCHEMA)
            assert JSONFormat().read(CloudEvent, event).get_id() == alert.id
