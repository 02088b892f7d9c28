"""Drops and surges at one sensor, as timelines."""

import numpy as np
import pytest

from kerbwatch.alerts.silences import Silence
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.settings import CountSettings, SensorSettings
from kerbwatch_exporters.demo.simulate import simulate_loops
from tests.support.count_trials import ScoreTable, at, changed, fit, only, replay, without


@pytest.mark.slow
def test_ordinary_weeks_raise_nothing(town, hourly):
    assert replay(town.days(7), town.bundle) == []
    assert replay(hourly.days(28), hourly.bundle) == []


@pytest.mark.parametrize(
    ("times", "kind"), [(0.2, "flow_drop"), (0, "flow_drop"), (2.5, "flow_surge")]
)
def test_an_incident_is_one_episode_that_opens_at_once(town, times, kind):
    counts = changed(town.days(2), "loop-3", town.at(1, 11), town.at(1, 14), times=times)
    (episode,) = replay(counts, town.bundle)
    assert (episode.subject, episode.kinds) == ("loop-3", [kind])
    assert episode.finding.started_s == town.at(1, 11)
    assert episode.opened_s == town.at(1, 11.25)
    assert episode.ended_s == town.at(1, 14)
    assert episode.resolved_s <= town.at(1, 15.5)
    assert episode.ending == "normal"


def test_an_alert_says_where_how_much_and_what_the_peers_do(town):
    counts = changed(town.days(1), "loop-3", town.at(0, 11), town.at(0, 14), count=12)
    finding = replay(counts, town.bundle)[0].finding
    site = town.past.sites.set_index("sensor").loc["loop-3"]
    assert finding.summary.startswith(f"{site['name']}: 12 counted in 15 min where about ")
    assert "7 of 7 peers are normal" in finding.summary
    assert (finding.lat, finding.lon, finding.observed) == (site["lat"], site["lon"], 12)
    assert set(finding.scores) >= {"percentile", "difference", "regression", "combined", "cusum"}
    recent = finding.details["recent"]
    assert (recent["start"], recent["interval_s"]) == ("2026-02-02T08:15:00Z", 900)
    assert recent["observed"] == counts.counts.query("sensor == 'loop-3'")["count"][33:45].tolist()
    assert recent["expected"][-1] == round(finding.expected, 1)


@pytest.mark.parametrize(
    ("occupancy_pct", "speed_kmh", "road"),
    [(55, 6, "queue"), (55, np.nan, "queue"), (np.nan, 6, "queue"), (1, 50, "empty")],
)
def test_occupancy_or_speed_tells_a_queue_from_an_empty_road(town, occupancy_pct, speed_kmh, road):
    span = "loop-3", town.at(0, 11), town.at(0, 13)
    counts = changed(
        town.days(1), *span, times=0.2, occupancy_pct=occupancy_pct, speed_kmh=speed_kmh
    )
    (episode,) = replay(counts, town.bundle)
    assert episode.finding.details["road"] == road
    assert ("downstream" if road == "queue" else "upstream") in episode.finding.summary


def test_a_brief_recovery_does_not_split_an_incident(town):
    counts = changed(town.days(1), "loop-3", town.at(0, 9), town.at(0, 11), times=0.2)
    counts = changed(counts, "loop-3", town.at(0, 11.5), town.at(0, 13), times=0.2)
    assert len(replay(counts, town.bundle)) == 1


@pytest.mark.slow
def test_a_three_day_closure_is_one_episode_and_is_not_learnt(hourly):
    counts = changed(hourly.days(21), "loop-3", hourly.at(1, 9), hourly.at(4, 9), times=0.3)
    scores, untouched = ScoreTable("combined"), ScoreTable("combined")
    (episode,) = replay(counts, hourly.bundle, scores)
    assert episode.ended_s == hourly.at(4, 9)
    replay(hourly.days(21), hourly.bundle, untouched)
    later = f"sensor == 'loop-3' and time_s > {hourly.at(7)}"
    mean, usual = (t["combined"].query(later)["score"].mean() for t in (scores, untouched))
    assert mean < 1.15 * usual


@pytest.mark.parametrize("times", [0.5, 1.8])
def test_a_lasting_change_resolves_says_so_and_becomes_the_level(hourly, times):
    counts = changed(hourly.days(35), "loop-3", hourly.at(1, 9), times=times)
    counts = changed(counts, "loop-3", hourly.at(30, 11), hourly.at(30, 14), times=0.2)
    change, drop = replay(counts, hourly.bundle)
    assert "new normal level" in change.events[-1].finding.summary
    assert change.ending == "new_level"
    assert hourly.at(7) < change.resolved_s < hourly.at(10)
    assert (drop.kind, drop.finding.started_s) == ("flow_drop", hourly.at(30, 11))
    assert drop.finding.observed == pytest.approx(0.2 * drop.finding.expected, rel=0.3)


def test_the_end_of_long_road_works_is_no_surge(hourly):
    counts = changed(hourly.days(35), "loop-3", hourly.at(1, 9), hourly.at(15, 9), times=0.4)
    assert [episode.kind for episode in replay(counts, hourly.bundle)] == ["flow_drop"]


@pytest.mark.slow
def test_slow_drift_is_followed_without_an_alert(hourly):
    counts = hourly.future
    growth = 1 + 0.4 * (counts.counts["time_s"] - hourly.at(0)) / (70 * DAY_S)
    counts = changed(counts, "loop-3", times=growth[counts.counts["sensor"] == "loop-3"])
    scores = ScoreTable("combined", "percentile")
    assert replay(counts, hourly.bundle, scores) == []
    last = f"sensor == 'loop-3' and time_s > {hourly.at(56)}"
    assert scores["combined"].query(last).eval("score > threshold").mean() < 0.04
    assert scores["percentile"].query(last).eval("score > threshold").mean() > 0.4


def test_an_erratic_sensor_does_not_raise_an_alert_every_few_hours(hourly):
    counts = hourly.days(7)
    for hour in range(2, 7 * 24, 6):
        counts = changed(counts, "loop-3", hourly.at(0, hour), hourly.at(0, hour + 1), times=4)
    episodes = replay(counts, hourly.bundle)
    assert len(episodes) <= 8  # Of 28 bursts.
    assert "keeps happening" in episodes[-1].finding.summary


@pytest.mark.parametrize("interval_s", [30, 300, 900, 3600])
def test_a_lone_sensor_with_three_weeks_of_history_works(interval_s):
    history = simulate_loops(sensors=1, days=22, interval_s=interval_s, start="2026-01-05")
    split_s = at("2026-01-26")
    from_s = split_s + 11 * HOUR_S
    counts = history.between(split_s, split_s + 17 * HOUR_S)
    counts = changed(counts, None, from_s, from_s + 3 * HOUR_S, times=0.2)
    (episode,) = replay(counts, fit(history.between(until_s=split_s)))
    assert episode.kinds == ["flow_drop"]
    assert 0 < episode.opened_s - from_s <= max(interval_s, 1200)
    assert episode.resolved_s < from_s + 6 * HOUR_S


@pytest.mark.slow
def test_a_quiet_street_is_calm_at_night_and_its_closure_is_seen():
    history = simulate_loops(sensors=1, days=35, start="2026-01-05")
    thinned = np.random.default_rng(1).binomial(history.counts["count"].astype(int), 0.04)
    history, split_s = changed(history, count=thinned), at("2026-01-26")
    from_s = split_s + DAY_S + 8 * HOUR_S
    counts = changed(history.between(split_s), None, from_s, from_s + 5 * HOUR_S, times=0)
    (episode,) = replay(counts, fit(history.between(until_s=split_s)))
    assert episode.kinds == ["flow_drop"]
    assert episode.opened_s - from_s <= 2 * HOUR_S


def test_a_gap_is_missing_data_and_never_a_drop(town):
    assert (
        replay(without(town.days(1), "loop-3", town.at(0, 8), town.at(0, 8.75)), town.bundle) == []
    )


def mild_drops(town):
    counts = only(town.days(5), "loop-3")
    for day in range(5):
        counts = changed(counts, None, town.at(day, 11), town.at(day, 12), times=0.75 - day / 12)
    return counts


@pytest.mark.slow
def test_the_budget_decides_how_much_is_alerted(town):
    counts, past = mild_drops(town), only(town.past, "loop-3")
    fitted = [len(replay(counts, fit(past, alerts_per_month=n))) for n in (0.05, 3)]
    settings = CountSettings(alerts_per_month=0.05)
    assert fitted[0] < fitted[1]
    assert len(replay(counts, fit(past), counts=settings)) == fitted[0]


def test_overrides_apply_to_the_sensors_that_they_name(town):
    counts = changed(town.days(1), ["loop-3", "loop-4"], town.at(0, 11), town.at(0, 12), times=0.3)
    for entry in (
        SensorSettings(mute=("flow_drop",)),
        SensorSettings(thresholds={"percentile": 1000}),
    ):
        settings = CountSettings(sensors={"*-3": entry})
        assert [e.subject for e in replay(counts, town.bundle, counts=settings)] == ["loop-4"]


def test_an_incident_that_outlasts_planned_works_opens_after_them(town):
    counts = changed(town.days(1), "loop-3", town.at(0, 9), town.at(0, 15), times=0.2)
    works = Silence(subjects=("loop-3",), until="2026-02-02T13:00")
    (episode,) = replay(counts, town.bundle, silences=(works,))
    assert episode.opened_s == town.at(0, 13.25)


@pytest.mark.slow
def test_an_odd_hour_at_an_ordinary_level_is_an_unusual_pattern(minutely):
    span = "loop-3", minutely.at(0, 11), minutely.at(0, 12)
    counts = changed(minutely.days(0.6), *span, times=np.tile([0, 2], 30))
    (episode,) = replay(counts, minutely.bundle)
    assert episode.kinds == ["unusual_pattern"]
    assert (episode.finding.started_s, episode.opened_s, episode.ended_s) == (*span[1:], span[2])


@pytest.mark.slow
def test_an_odd_hour_that_a_drop_explains_is_no_second_alert(minutely):
    counts = changed(
        minutely.days(0.6), "loop-3", minutely.at(0, 11), minutely.at(0, 12), times=0.2
    )
    scores = ScoreTable("distribution")
    assert [episode.kind for episode in replay(counts, minutely.bundle, scores)] == ["flow_drop"]
    hour = scores["distribution"].set_index(["sensor", "time_s"]).loc["loop-3", minutely.at(0, 11)]
    assert hour["score"] > hour["threshold"]
