"""Count alerts on what is planted in real counts, and on the faults that real loops have."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.constants import DEFAULT_BUDGET
from tests.support.count_trials import (
    BERLIN,
    MELBOURNE,
    MONTH_S,
    at,
    changed,
    fit,
    real_counts,
    replay,
    rows_of,
)

BUSY_PER_H = 500  # The median count at midday.

# Model-labelled, from the counts alone: sensor, first and last time, and what it looks like.
CAR_FAULTS = [
    ("01230_FV1_G", "2015-06-22", "2015-12-01", "stuck near 3,600"),
    ("01120_FV1_G", "2015-06-25T04:00", "2015-06-25T22:00", "frozen at 480"),
    ("01120_FV1_G", "2015-07-13T05:00", "2015-07-13T21:00", "frozen at 480 again"),
    ("01120_FV1_G", "2015-10-01T04:00", "2015-10-01T15:00", "negative, then frozen"),
    ("01040_FV1_G", "2015-06-22", "2015-12-01", "flat near 890 on some nights"),
    ("01050_FV3_L", "2015-07-01T17:00", "2015-07-01T22:00", "bursts"),
    ("02010_FV3_G", "2015-11-07T03:00", "2015-11-07T23:00", "five times its peak all day"),
    ("03050_FV3_L", "2015-11-09T09:00", "2015-11-09T21:00", "stuck at zero"),
    ("01150_FV3_L", "2015-11-19T12:00", "2015-11-20T00:00", "stuck at zero"),
    ("02010_FV3_L", "2015-07-27", "2015-08-05", "a tenth of its traffic"),
    ("02020_FV1_G", "2015-09-07T05:00", "2015-09-28", "junction missing"),
]
BICYCLE_FAULTS = [
    ("101034983", "2024-06-08T17:30", "2024-06-11T17:00", "stuck at zero"),
    ("102034982", "2024-06-14T12:00", "2024-06-17T12:00", "stuck at zero"),
    ("102034982", "2024-06-19T16:15", "2024-06-25T11:00", "stuck at zero, on and off"),
    ("102034981", "2024-07-21T01:30", "2024-07-25", "stuck at zero"),
    ("101034982", "2024-10-12", "2024-11-01", "one direction missing"),
    ("353413828", "2024-03-21T13:00", "2024-04-25T12:00", "site missing"),
]


@pytest.fixture(scope="module")
def melbourne(data):
    """The counts from April 2015, a bundle from the quarter before, and the busy sensors."""
    history = real_counts(data / "counts/melbourne-pedestrians", MELBOURNE)
    april_s = at("2015-04-01", MELBOURNE)
    fitted = history.between(at("2015-01-01", MELBOURNE), april_s)
    local = pd.to_datetime(fitted.counts["time_s"], unit="s", utc=True).dt.tz_convert(MELBOURNE)
    midday = fitted.counts[local.dt.hour.between(11, 13)].groupby("sensor")["count"].median()
    return history.between(april_s), fit(fitted, MELBOURNE), list(midday.index[midday > BUSY_PER_H])


def plant(history, sensors, hour, hours, every_days, change):
    """Change each sensor every so many days, a few sensors a day. Return the history and where."""
    planted = []
    for number, day in enumerate(pd.date_range("2015-04-13", "2015-12-15")):
        from_s = at(day + pd.Timedelta(hours=hour), MELBOURNE)
        for sensor in sensors[number % every_days :: every_days]:
            rows = rows_of(history, sensor, from_s, from_s + hours * HOUR_S)
            if rows.sum() == hours:
                planted.append((sensor, from_s, rows[rows].index))
    history = changed(history)
    for _, _, rows in planted:
        history.counts.loc[rows, "count"] = change(history.counts.loc[rows, "count"].to_numpy())
    return history, [(sensor, from_s) for sensor, from_s, _ in planted]


def share_raised(episodes, planted, kind, within_s):
    raised = [
        (event.finding.subject, event.time_s)
        for episode in episodes
        for event in episode.events
        if event.finding.kind == kind and event.change != "resolved"
    ]
    return np.mean(
        [
            any(subject == sensor and 0 < time_s - from_s <= within_s for subject, time_s in raised)
            for sensor, from_s in planted
        ]
    )


def test_count_drops_to_a_fifth_are_raised_by_their_second_hour(melbourne, figure):
    history, bundle, busy = melbourne
    history, planted = plant(history, busy, 11, 3, 19, lambda counts: (counts / 5).round())
    share = share_raised(replay(history, bundle), planted, "flow_drop", 2 * HOUR_S)
    figure(f"Melbourne: share of {len(planted)} planted drops raised in 2 h", share, at_least=0.9)


@pytest.mark.parametrize(("name", "kept"), [("its last value", 1), ("zero", 0)])
def test_count_sensors_stuck_from_the_morning_are_faulty_in_12_h(melbourne, figure, name, kept):
    history, bundle, busy = melbourne
    history = history.between(until_s=at("2015-08-01", MELBOURNE))
    history, planted = plant(history, busy, 8, 24, 29, lambda counts: counts[0] * kept)
    share = share_raised(replay(history, bundle), planted, "sensor_fault", 12 * HOUR_S)
    figure(
        f"Melbourne: share of {len(planted)} stuck at {name} found in 12 h", share, at_least=0.95
    )


def test_count_halving_the_city_is_one_alert(melbourne, figure):
    history, bundle, _ = melbourne
    citywide, others, added = [], [], []
    for day in pd.date_range("2015-04-22", "2015-12-15", freq="17D"):
        from_s = at(day, MELBOURNE)
        until_s = from_s + DAY_S
        around = history.between(from_s - 14 * DAY_S, until_s + DAY_S / 2)
        # Real rain may have opened the city's alert just before the day, so that counts while open.
        halved, untouched = (
            [
                e
                for e in replay(counts, bundle)
                if from_s < (e.resolved_s if e.kind == "citywide_change" else e.opened_s)
                if e.opened_s <= until_s + 6 * HOUR_S
            ]
            for counts in (changed(around, None, from_s, until_s, times=0.5), around)
        )
        citywide.append(sum(episode.kind == "citywide_change" for episode in halved))
        others.append(len(halved) - citywide[-1])
        known = {episode.subject for episode in untouched}
        added.append(sum(e.subject not in known for e in halved if e.kind != "citywide_change"))
    name = f"Melbourne, {len(others)} halved days:"
    figure(f"{name} share with one citywide_change", np.mean(np.equal(citywide, 1)), at_least=1)
    figure(f"{name} most other alerts that the halving adds", max(added), at_most=2)
    figure(f"{name} most other alerts, real incidents included", max(others), at_most=2)
    figure(f"{name} mean of those", np.mean(others))


def report_rate(figure, name, history, episodes):
    months = history.counts["interval_s"].sum() / MONTH_S
    figure(f"{name}: alerts per sensor-month", len(episodes) / months, at_most=2 * DEFAULT_BUDGET)
    figure(f"{name}: alerts", dict(Counter(episode.kind for episode in episodes).most_common()))


def test_count_alerts_in_melbourne_keep_to_the_budget(melbourne, figure):
    history, bundle, _ = melbourne
    report_rate(figure, "Melbourne", history, replay(history, bundle))


@pytest.mark.parametrize(
    ("name", "split", "faults", "least"),
    [
        ("muenster-car-loops", "2015-06-22", CAR_FAULTS, 11),
        ("muenster-bicycle-loops", "2024-03-01", BICYCLE_FAULTS, 6),
    ],
)
def test_count_faults_in_muenster_are_found(data, figure, name, split, faults, least):
    history, split_s = real_counts(data / "counts" / name, BERLIN), at(split, BERLIN)
    tested = history.between(split_s)
    episodes = replay(tested, fit(history.between(until_s=split_s), BERLIN))
    report_rate(figure, name, tested, episodes)
    found = []
    for sensor, first, last, look in faults:
        kinds = {
            kind
            for episode in episodes
            if episode.subject == sensor
            and episode.opened_s <= at(last, BERLIN) + 6 * HOUR_S
            and episode.ended_s > at(first, BERLIN)
            for kind in episode.kinds
        }
        found.append(kinds)
        figure(f"{name}: {sensor} from {first[:10]}, {look}", ", ".join(sorted(kinds)) or "none")
    figure(f"{name}: of {len(faults)} faults, alerted", sum(map(bool, found)), at_least=least)
    figure(f"{name}: as sensor_fault", sum("sensor_fault" in kinds for kinds in found))
