"""No sensor, source or interval moves the time of the rest, or moves it for good."""

import pytest
from msgspec import structs

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from tests.support.scenario import LIVE_S

PAIR = "loop-5", "loop-6"


def skewed(counts, skew_s, from_h, until_h, sensors=None):
    def is_wrong(count):
        within = from_h <= (count.time_s - LIVE_S) / HOUR_S < until_h
        return within and (sensors is None or count.sensor in sensors)

    return [structs.replace(c, time_s=c.time_s + skew_s) if is_wrong(c) else c for c in counts]


def run(bundle, counts, apart=(), restarts=False):
    """Return the pipeline and its alerts. The sensors in `apart` have a source of their own."""
    pipeline, alerts = Pipeline(bundle, Settings()), []
    for place, count in enumerate(counts):
        pipeline.feed("apart" if count.sensor in apart else "loops", [count])
        alerts += pipeline.drain_alerts()
        if restarts and place % 97 == 0:
            state, pipeline = pipeline.snapshot(), Pipeline(bundle, Settings())
            pipeline.restore(state)
    return pipeline, alerts


def closure(alerts):
    return [
        (alert.change, alert.episode)
        for alert in alerts
        if (alert.finding.subject, alert.finding.kind) == ("loop-2", "flow_drop")
        and alert.change != "updated"
        and LIVE_S < alert.time_s < LIVE_S + DAY_S
    ]


@pytest.fixture(scope="module")
def undisturbed(bundle, counts):
    alerts = run(bundle, counts)[1]
    assert len(closure(alerts)) == 2
    return alerts


@pytest.mark.parametrize("skew_s", [5 * HOUR_S, 5 * DAY_S, 400 * DAY_S, -LIVE_S])
@pytest.mark.parametrize("apart", [(), PAIR])
def test_one_wrongly_dated_interval_is_only_a_gap(bundle, counts, skew_s, apart):
    pipeline, alerts = run(bundle, skewed(counts, skew_s, 8, 8.25), apart, restarts=True)
    gap = [count for count in counts if count.time_s != LIVE_S + 8 * HOUR_S]
    assert closure(alerts) and [a.id for a in alerts] == [a.id for a in run(bundle, gap, apart)[1]]
    assert sum(pipeline.unscored().values()) == 6


@pytest.mark.parametrize("skew_s", [5 * DAY_S, 400 * DAY_S, -LIVE_S])
def test_scoring_comes_back_with_clocks_that_were_all_wrong_for_hours(
    bundle, counts, undisturbed, skew_s
):
    pipeline, alerts = run(bundle, skewed(counts, skew_s, 2, 6), restarts=True)
    assert closure(alerts) == closure(undisturbed)
    assert not pipeline.episodes.findings() and sum(pipeline.unscored().values()) <= 6


@pytest.mark.parametrize("skew_s", [-LIVE_S, 5 * DAY_S])
def test_one_source_s_wrong_clocks_leave_another_s_closure_open(
    bundle, counts, undisturbed, skew_s
):
    pipeline, alerts = run(bundle, skewed(counts, skew_s, 10, 15, PAIR), PAIR, restarts=True)
    assert closure(alerts) == closure(undisturbed)
    faults = [(a.finding.subject, a.change) for a in alerts if a.finding.kind != "flow_drop"]
    assert sorted(faults) == [(name, c) for name in PAIR for c in ("opened", "resolved")]
    assert pipeline.unscored()["wrong_clock"] == 2 * 20


def test_the_very_first_interval_does_not_set_the_time_for_good(bundle, counts, undisturbed):
    assert closure(run(bundle, skewed(counts, 5 * DAY_S, 0, 0.25))[1]) == closure(undisturbed)


def test_a_larger_source_that_goes_back_starts_afresh_alone(bundle, counts, undisturbed):
    most = "loop-1", "loop-3", "loop-4", *PAIR
    pipeline, alerts = run(bundle, skewed(counts, -LIVE_S, 10, 11, most), most)
    assert closure(alerts) == closure(undisturbed) and not pipeline.episodes.findings()


def test_what_was_learnt_outlasts_a_clock_that_goes_back(bundle, counts):
    pipeline = run(bundle, counts)[0]
    learnt = pipeline.snapshot()["counts/900/factor"]
    assert learnt != Pipeline(bundle, Settings()).snapshot()["counts/900/factor"]
    pipeline.feed("loops", skewed(counts[:12], -LIVE_S, 0, 1))
    assert pipeline.sequencers[1].watermarks()["loops"].now_s < DAY_S
    assert pipeline.snapshot()["counts/900/factor"] == learnt


def test_one_sensor_that_dates_a_count_hours_ahead_is_not_deaf_until_then(
    bundle, counts, undisturbed
):
    pipeline, alerts = run(bundle, skewed(counts, 3 * HOUR_S, 7.5, 7.75, ["loop-2"]))
    assert closure(alerts)[-2:] == closure(undisturbed)
    assert pipeline.unscored()["out_of_order"] == 1


def test_a_late_upload_of_what_was_missed_takes_no_time_back(bundle, counts, undisturbed):
    missed = [count for count in counts if 7 <= (count.time_s - LIVE_S) / HOUR_S < 8]
    rest = [count for count in counts if count not in missed]
    place = next(n for n, count in enumerate(rest) if count.time_s >= LIVE_S + 10 * HOUR_S)
    pipeline, alerts = run(bundle, rest[:place] + missed + rest[place:])
    assert closure(alerts) == closure(undisturbed)
    assert pipeline.unscored()["out_of_order"] == len(missed)
