import random
from math import nan

import pytest
from msgspec import structs

from kerbwatch.core.bundle import Bundle, read_bundle
from kerbwatch.core.readings import Count, Fix
from kerbwatch.formats.source import Source
from kerbwatch.pipeline.pipeline import Pipeline, Settings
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


def unsettled(counts, chance):
    """Return the counts a little out of order, with some lost, repeated or of another form."""
    forms = [{}] * 60 + [{"count": nan}, {"interval_s": 300}, {"interval_s": None}, {"sensor": "x"}]
    asleep = range(start := chance.randrange(200), start + 60)
    kept = [c for n, c in enumerate(counts) if not (n in asleep and c.sensor == "loop-4")]
    sent = [c for c in kept for _ in range(chance.choice([1] * 40 + [0, 2]))]
    sent.sort(key=lambda count: count.time_s + chance.uniform(0, chance.choice([1] * 30 + [2000])))
    return [structs.replace(count, **chance.choice(forms)) for count in sent]


@pytest.mark.parametrize("seed", range(8))
def test_a_backlog_has_the_effect_of_its_counts_one_at_a_time(bundle, counts, seed):
    sent = unsettled(counts, random.Random(seed))
    at_once, singly = Pipeline(bundle, Settings()), Pipeline(bundle, Settings())
    at_once.feed("loops", sent)
    for count in sent:
        singly.feed("loops", [count])
    assert at_once.drain_alerts() == singly.drain_alerts() != []
    assert at_once.snapshot() == singly.snapshot()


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


def test_the_end_of_a_replay_is_no_silence():
    source = Source(topic="sensors/#", format="count", silent_after_s=1000)
    pipeline = Pipeline(Bundle(), Settings(sources=(source,), grace_s=3600))
    pipeline.feed(source.name, [Count(s, 900.0 * n, 90 + n, 900) for n in range(9) for s in "abc"])
    assert pipeline.finish() == []


def test_an_episode_whose_source_is_taken_away_ends_a_day_later(scenario):
    pipeline = Pipeline(read_bundle(scenario.models), Settings())
    sent = scenario.readings[: scenario.until_open("flow_drop")]
    for reading in sent:
        pipeline.feed(FOLDERS[type(reading)], [reading])
    pipeline.drain_alerts()
    pipeline.keep_sources(["buses"])
    changes = []
    for hours in (range(23), range(23, 27)):
        times_s = [sent[-1].time_s + 3600 * hour + 600 * n for hour in hours for n in range(6)]
        pipeline.feed("buses", [Fix("other", time_s, 50.0, 8.0) for time_s in times_s])
        changes.append([a.change for a in pipeline.drain_alerts() if a.finding.kind == "flow_drop"])
    assert changes == [[], ["resolved"]]


def test_a_source_s_alert_that_most_are_silent_ends_with_the_source():
    pipeline = Pipeline(Bundle(), Settings())
    for step in range(30):
        sensors = "abcdefgh" if step < 10 else "ab"
        pipeline.feed("old", [Count(sensor, 900.0 * step, 90 + step, 900) for sensor in sensors])
    assert [finding.kind for finding in pipeline.episodes.findings()] == ["feed_silent"]
    pipeline.keep_sources(["new"])
    assert not pipeline.episodes.findings()
