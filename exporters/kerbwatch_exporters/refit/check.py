"""Compare new models with the running ones on the last days, and refuse those plainly worse.

The new models were fitted on those days, so this catches a bad fit and does not measure a good one.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from kerbwatch.alerts.episodes import Finding
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.model import read_models
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch.releases.changes import fitted_names
from kerbwatch_exporters.history.cells import counted, listed, quoted
from kerbwatch_exporters.history.tables import History
from kerbwatch_exporters.replay.feed import replay_alerts

REPLAYED_DAYS = 7
PLANTED_DAYS = 3
PLANTED_HOURS, PLANTED_SHARE = 3, 0.1
MAX_LOST_SHARE = 0.1
SPARE_ALERTS = 5
UNNAMED_ROUTE = "unnamed"

Names = dict[str, set[str]]  # By "sensor" and "route".


@dataclass
class Verdict:
    changes: list[str] = field(default_factory=list)  # A sentence each.
    objections: list[str] = field(default_factory=list)  # Any one refuses the new models.


def last_days(history: History, days: float) -> History:
    """Return each kind's last days, as counts and fixes may end at different times."""

    def cut(frame: pd.DataFrame) -> pd.DataFrame:
        return frame[frame["time_s"] > frame["time_s"].max() - days * DAY_S].reset_index(drop=True)

    return History(counts=cut(history.counts), fixes=cut(history.fixes), rain=cut(history.rain))


def route_names(fixes: pd.DataFrame) -> pd.Series:
    routes = fixes["route"]
    if UNNAMED_ROUTE not in routes.cat.categories:
        routes = routes.cat.add_categories(UNNAMED_ROUTE)
    return routes.fillna(UNNAMED_ROUTE)


def check(running: Bundle, new: Bundle, history: History) -> Verdict:
    """`history` is the gateway's, with its faults and incidents."""
    verdict, recent = Verdict(), last_days(history, REPLAYED_DAYS)
    before, after = fitted_names(running.sections), fitted_names(new.sections)
    if any(before.values()) and running.timezone != new.timezone:
        verdict.objections.append(f"The running models keep the time of {running.timezone}.")
    _compare_subjects(verdict, before, after, recent)
    _compare_alerts(verdict, (running, new), before, after, recent)
    if shared := before["sensor"] & after["sensor"]:
        _compare_closures(verdict, running, new, shared, last_days(recent, PLANTED_DAYS).counts)
    return verdict


def _compare_subjects(verdict: Verdict, before: Names, after: Names, recent: History) -> None:
    values = recent.counts.groupby("sensor", observed=True)[["count", "speed_kmh"]].nunique()
    alive = {
        "sensor": set(values.index[values.max(axis=1) > 1]),
        "route": set(route_names(recent.fixes).unique()),
    }
    for noun in before:
        gained, lost = after[noun] - before[noun], before[noun] - after[noun]
        for verb, names in ("Gains", gained), ("Loses", lost):
            if names:
                verdict.changes.append(f"{verb} {counted(len(names), noun)}: {_named(names)}.")
        if len(lost & alive[noun]) > MAX_LOST_SHARE * len(before[noun] & alive[noun]):
            verdict.objections.append(
                f"They lack {noun}s that still report: {_named(lost & alive[noun])}."
            )


def _compare_alerts(
    verdict: Verdict, bundles: tuple[Bundle, Bundle], before: Names, after: Names, recent: History
) -> None:
    old = Counter(map(_subject, _opened(recent, bundles[0]))) if any(before.values()) else Counter()
    new = Counter(map(_subject, _opened(recent, bundles[1])))
    were = f", and the running ones {old.total()}" if any(before.values()) else ""
    verdict.changes.append(
        f"On the last {REPLAYED_DAYS} days, the new models raise "
        f"{counted(new.total(), 'alert')}{were}."
    )
    for noun in before:
        shared = before[noun] & after[noun]
        had, has = (sum(alerts[noun, name] for name in shared) for alerts in (old, new))
        if has > 2 * had + max(SPARE_ALERTS, len(shared)):
            verdict.objections.append(f"On the same {noun}s they raise {has} alerts for {had}.")
    gained = after["sensor"] - before["sensor"]
    has = sum(new["sensor", name] for name in gained)
    a_day = max(1, read_models(bundles[1])[0].alerts_per_month / 10)  # Thrice the budget.
    if has > a_day * REPLAYED_DAYS * len(gained) + SPARE_ALERTS:
        verdict.objections.append(f"They raise {has} alerts on {counted(len(gained), 'sensor')}.")


def _compare_closures(
    verdict: Verdict, running: Bundle, new: Bundle, sensors: Collection[str], counts: pd.DataFrame
) -> None:
    """Models that raise few alerts may be deaf, so close each sensor in a day's busiest hours."""
    count, time_s = counts["count"].to_numpy(copy=True), counts["time_s"].to_numpy()
    rows_of, closed_s = counts.groupby("sensor", observed=True).indices, {}
    for number, sensor in enumerate(sorted(rows_of.keys() & sensors)):
        rows = rows_of[sensor]
        day = rows[(time_s.max() - time_s[rows]) // DAY_S == number % PLANTED_DAYS]
        ends = np.searchsorted(time_s[day], time_s[day] + PLANTED_HOURS * HOUR_S)
        totals = np.r_[0, np.nancumsum(count[day])]
        if totals[-1] > 0:
            first = int((totals[ends] - totals[:-1]).argmax())
            closed = day[first : ends[first]]
            count[closed] = np.round(count[closed] * PLANTED_SHARE)
            closed_s[sensor] = time_s[closed[0]]
    planted = History(counts=counts.assign(count=count))

    def found(bundle: Bundle) -> int:
        near_s = PLANTED_HOURS * HOUR_S
        drops = (f for f in _opened(planted, bundle) if f.kind == "flow_drop")
        return len(
            {f.subject for f in drops if abs(f.started_s - closed_s.get(f.subject, 0)) < near_s}
        )

    has = found(new)
    if 2 * has < len(closed_s) and (had := found(running)) > 2 * has + 1:
        verdict.objections.append(
            f"Of {len(closed_s)} planted closures they find {has}, and the running ones {had}."
        )


def _opened(history: History, bundle: Bundle) -> list[Finding]:
    alerts = replay_alerts(history, Pipeline(bundle, Settings()))
    return [alert.finding for alert in alerts if alert.change == "opened"]


def _subject(finding: Finding) -> tuple[str, str]:
    if finding.concern.startswith("counts"):
        return "sensor", finding.subject
    return "route", finding.details.get("route") or UNNAMED_ROUTE


def _named(names: Collection[str]) -> str:
    return listed([quoted(name) for name in sorted(names)])
