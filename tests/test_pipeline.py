import random

from kerbwatch.bundle import Bundle, read_bundle
from kerbwatch.pipeline import Pipeline, Settings
from kerbwatch.readings import Count, Fix
from tests.support.scenario import FOLDERS, alerts_of


def test_a_restart_at_any_moment_changes_no_alert(scenario):
    bundle, settings = read_bundle(scenario.models), Settings(gateway="north", grace_s=3600)
    pipeline, alerts, chance = Pipeline(bundle, settings), [], random.Random(3)
    for reading in scenario.readings:
        pipeline.feed(f"{FOLDERS[type(reading)]}/#", [reading])
        alerts += pipeline.drain_alerts()
        if chance.random() < (0.2 if len(pipeline.episodes) else 0.02):
            state, pipeline = pipeline.snapshot(), Pipeline(bundle, settings)
            pipeline.restore(state)
    assert [(a.id, a.finding.summary) for a in alerts] == [
        (a.id, a.finding.summary) for a in scenario.alerts
    ]


def test_counts_and_buses_do_not_disturb_each_other(scenario):
    bundle = read_bundle(scenario.models)
    apart = [[r for r in scenario.readings if isinstance(r, kind)] for kind in (Fix, Count)]
    alerts = alerts_of([*apart[0], *apart[1]], bundle, grace_s=3600)
    assert sorted(alert.id for alert in alerts) == sorted(scenario.ids)


def test_an_episode_open_when_its_model_is_taken_away_still_ends(scenario):
    sent = scenario.until_open("flow_drop")
    pipeline = Pipeline(read_bundle(scenario.models), Settings())
    for place, reading in enumerate(scenario.readings):
        if place == sent:
            state, pipeline = pipeline.snapshot(), Pipeline(Bundle(), Settings())
            pipeline.restore(state)
        pipeline.feed(FOLDERS[type(reading)], [reading])
    changes = [a.change for a in pipeline.drain_alerts() if a.finding.kind == "flow_drop"]
    assert changes == ["resolved"]
