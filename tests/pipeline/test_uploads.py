"""An interval is scored whole, however slowly its devices upload it."""

import random

import pytest

from kerbwatch.pipeline.pipeline import Pipeline, Settings


def live(bundle, counts, spread_s, source_of=lambda count: "loops", on_scores=None, **settings):
    """Return each alert with its delay, when each count comes at a random time after its end."""
    chance = random.Random(5)
    arrivals = sorted(
        ((c.time_s + c.interval_s + chance.uniform(0, spread_s), c) for c in counts),
        key=lambda arrival: arrival[0],
    )
    pipeline, heard_s, alerts = Pipeline(bundle, Settings(**settings), on_scores), {}, []
    now_s = int(arrivals[0][0])
    for at_s, count in arrivals:
        while now_s < at_s:
            now_s += 1
            for source, since_s in heard_s.items():
                if (now_s - since_s) % 30 == 0:
                    pipeline.settle(source, now_s - since_s)
                    alerts += [(alert, now_s - alert.time_s) for alert in pipeline.drain_alerts()]
        heard_s[source_of(count)] = now_s
        pipeline.feed(source_of(count), [count])
        alerts += [(alert, now_s - alert.time_s) for alert in pipeline.drain_alerts()]
    return alerts


def findings(alerts):
    return sorted((alert.id, alert.finding.summary) for alert in alerts)


@pytest.fixture(scope="module")
def morning(counts):
    return counts[6 * 4 * 6 : 6 * 4 * 16]


@pytest.fixture(scope="module")
def replayed(bundle, morning):
    pipeline = Pipeline(bundle, Settings())
    pipeline.feed("loops", morning)
    assert pipeline.episodes.has_news
    return findings(pipeline.finish())


@pytest.mark.parametrize("spread_s", [5, 300, 880])
@pytest.mark.parametrize("sources", [1, 2])
def test_slow_uploads_give_the_alerts_of_a_replay(bundle, morning, replayed, spread_s, sources):
    scored = []
    alerts = live(
        bundle, morning, spread_s, lambda c: str(int(c.sensor[-1]) % sources), scored.append
    )
    assert {len(scores.subjects) for scores in scored} == {6}
    assert findings(alert for alert, _ in alerts) == replayed
    assert max(delay_s for _, delay_s in alerts) <= spread_s + 1


def test_a_grace_that_is_set_is_kept_to(bundle, morning):
    scored = []
    pipeline = Pipeline(bundle, Settings(grace_s=30), scored.append)
    pipeline.feed("loops", morning[:3])
    assert not scored
    pipeline.settle("loops", 30)
    assert scored


def test_prompt_devices_are_not_long_waited_for_when_one_is_missing(bundle, morning):
    opened_s = live(bundle, morning, 5)[0][0].time_s
    rest = [c for c in morning if (c.sensor, c.time_s + c.interval_s) != ("loop-6", opened_s)]
    assert 30 <= live(bundle, rest, 5)[0][1] <= 36
