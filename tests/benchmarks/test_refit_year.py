"""A year of ten of Münster's bicycle loops on one gateway, refitted weekly or fitted once."""

import numpy as np
import pandas as pd

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.model import DEFAULT_BUDGET
from tests.support.count_trials import BERLIN, MONTH_S, at, changed, episodes_of, only, real_counts
from tests.support.refit import Roadside

FIRST_WEEKS, WEEKS = 3, 52
EVERY_DAYS = 20  # Between two drops at one sensor.
DROP_HOURS, DROP_SHARE, LEAST_COUNT = 3, 0.3, 150
COUNTED = ("flow_drop", "flow_surge", "unusual_pattern")


def plant_drops(history):
    """Cut each sensor to 30% for three hours now and then, if busy. Return it and where."""
    history, rng, planted = changed(history), np.random.default_rng(0), []
    counts = history.counts
    sensors = sorted(counts["sensor"].unique())
    for number, day in enumerate(pd.date_range("2024-01-23", "2024-12-28")):
        from_s = at(day + pd.Timedelta(hours=int(rng.integers(7, 17))), BERLIN)
        hours = counts[counts["time_s"].between(from_s, from_s + DROP_HOURS * HOUR_S, "left")]
        for sensor in sensors[number % EVERY_DAYS :: EVERY_DAYS]:
            own = hours.loc[hours["sensor"] == sensor, "count"]
            if len(own) == 4 * DROP_HOURS and own.sum() >= LEAST_COUNT:
                counts.loc[own.index, "count"] = rng.binomial(own.astype(int), DROP_SHARE)
                planted.append((sensor, from_s))
    return history, planted


def run_year(folder, history, is_weekly):
    """Return the episodes, the fits' results, and the bytes that the gateway sent."""
    alerts, results = [], []
    with Roadside(folder) as gateway:
        for week in range(WEEKS):
            from_s = at("2024-01-01", BERLIN) + 7 * DAY_S * week
            alerts += gateway.hear(history.between(from_s, from_s + 7 * DAY_S))
            if week + 1 == FIRST_WEEKS or (is_weekly and FIRST_WEEKS < week + 1 < WEEKS):
                results.append(gateway.refit(BERLIN, holidays="DE-NW").result)
    return episodes_of(alerts), results, gateway.sent_bytes


def score(episodes, planted, history):
    """Return the share of the drops found, and the other alerts per sensor and month."""
    found, others = set(), 0
    for episode in (episode for episode in episodes if episode.kind in COUNTED):
        drops = {
            (sensor, from_s)
            for sensor, from_s in planted
            if sensor == episode.subject
            and from_s < episode.opened_s <= from_s + (DROP_HOURS + 1) * HOUR_S
        }
        found |= drops if episode.kind == "flow_drop" else set()
        others += not drops
    judged = history.between(at("2024-01-01", BERLIN) + 7 * DAY_S * FIRST_WEEKS)
    return len(found) / len(planted), others / (len(judged) * 900 / MONTH_S)


def test_weekly_refits_beside_one_fit(data, tmp_path, figure):
    history = real_counts(data / "counts/muenster-bicycle-loops", BERLIN)
    history, planted = plant_drops(only(history, sorted(history.counts["sensor"].unique())[::3]))
    once, _, _ = run_year(tmp_path / "once", history, is_weekly=False)
    weekly, results, sent_bytes = run_year(tmp_path / "weekly", history, is_weekly=True)
    (found_once, false_once), (found, false) = (score(e, planted, history) for e in (once, weekly))
    figure("planted drops", len(planted))
    figure("fitted once: share of them found", found_once)
    figure("refitted weekly: share of them found", found, at_least=round(found_once, 3))
    figure("fitted once: other alerts per sensor and month", false_once)
    figure("refitted weekly: other alerts per sensor and month", false, at_most=DEFAULT_BUDGET)
    figure(f"refits refused, of {len(results)}", results.count("refused"))
    figure("bytes of replies for each count", sent_bytes / len(history), at_most=3)
    folder = tmp_path / "weekly/town"
    figure("the folder, MB", sum(path.stat().st_size for path in folder.rglob("*")) / 1e6)
