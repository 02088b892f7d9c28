"""Turn a history and its labels into cases to judge: a count each, or a bus's trip each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kerbwatch.buses.trips import GAP_S
from kerbwatch.core.errors import InputError, printable
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S
from kerbwatch_exporters.evaluate.labels import EVERY, Names
from kerbwatch_exporters.evaluate.spans import Spans
from kerbwatch_exporters.history.cells import counted, listed

_JITTER_S = 10.0  # Counts this far apart still follow one another.
_BUS_RUN_GAP_S = 5.0 * MINUTE_S  # Longer than the time between two checks of a trip.


@dataclass(frozen=True)
class Cases:
    subjects: list[str]  # `Spans` number them by their place here.
    spans: Spans  # In order, and not overlapping.
    anomalous: np.ndarray
    events: Spans
    unjudged: Spans  # Readings that the labels say nothing of.
    run_gap_s: float  # Flags this far apart are still one alarm.
    pooled: bool  # Whether AUC and F1 are taken over all cases together, or subject by subject.

    def numbers(self, subjects: pd.Series) -> np.ndarray:
        """Return each subject's number, or -1 for one that isn't judged."""
        return numbers_of(subjects, self.subjects)


def numbers_of(subjects: pd.Series, among: list[str]) -> np.ndarray:
    named = subjects.astype("category").cat
    return np.append(pd.Index(among).get_indexer(named.categories), -1)[named.codes]


def count_intervals(counts: pd.DataFrame) -> pd.DataFrame:
    """Return the subject, start and end of each count."""
    end_s = counts["time_s"] + counts["interval_s"].fillna(0)
    next_s = counts.groupby("sensor", observed=True)["time_s"].shift(-1)
    columns = {"subject": counts["sensor"], "start_s": counts["time_s"]}
    return pd.DataFrame(columns | {"end_s": np.fmin(end_s, next_s)})


def bus_trips(fixes: pd.DataFrame) -> pd.DataFrame:
    """Return the subject, trip, start and end of each trip. Without trip ids, each hour is one."""
    keys = pd.DataFrame({n: fixes[n].cat.codes for n in ("vehicle", "route", "direction", "trip")})
    keys["hour"] = (fixes["time_s"] // HOUR_S).where(fixes["trip"].isna(), 0)
    number = (keys.diff().ne(0).any(axis=1) | (fixes["time_s"].diff() > GAP_S)).cumsum()
    trips = fixes.groupby(number).agg(
        subject=("vehicle", "first"),
        trip=("trip", "first"),
        start_s=("time_s", "min"),
        end_s=("time_s", "max"),
    )
    return trips.assign(end_s=trips["end_s"] + 0.001)


def place_trips(labels: pd.DataFrame, trips: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Give the labels that name a trip its vehicle, and its times unless they have their own."""
    by_trip = labels["trip"] != ""
    if not by_trip.any():
        return labels
    known = trips.dropna(subset="trip").astype({"trip": str, "subject": str})
    names = Names(set(known["trip"]))
    wanted = labels[by_trip].assign(trip=lambda r: [names.find(t) or t for t in r["trip"]])
    found = wanted.reset_index(names="row").merge(known, on="trip", suffixes=("", "_run"))
    # A timetable's trip id comes round every day, and a label's time says which is meant.
    elsewhen = (found["start_s"] > found["end_s_run"] + HOUR_S) | (
        found["end_s"] < found["start_s_run"] - HOUR_S
    )
    whole_days = found["end_s"] - found["start_s"] >= DAY_S - HOUR_S
    left_then = found["start_s_run"].between(found["start_s"], found["end_s"], "left")
    elsewhen = elsewhen.where(~whole_days, ~left_then)
    own_bus = (found["subject"] == EVERY) | (found["subject"] == found["subject_run"])
    found = found[~elsewhen & own_bus]
    starts = found[found["start_s"].isna()].groupby("row")["start_s_run"]
    if (recurs := starts.max() - starts.min() > DAY_S / 2).any():
        row = labels.loc[recurs.idxmax()]
        raise InputError(
            f"{row['place']}:{row['line']}: trip {printable(row['trip'])!r} runs on several days. "
            "Add a `date` column to say which is meant."
        )
    whole = whole_days[found.index] | ~(found["end_s"] > found["start_s"])
    for name in "start_s", "end_s":
        found[name] = found[name].mask(whole, found[f"{name}_run"])
    found["subject"] = found["subject_run"]
    lost = wanted.drop(found["row"].unique())
    # Labels of sensors, or of a vehicle and a time, need no trip.
    standing = (lost["subject"] != EVERY) & (lost["end_s"] - lost["start_s"] < DAY_S - HOUR_S)
    if not standing.all():
        unknown = [printable(trip) for trip in lost["trip"][~standing].unique()]
        notes.append(
            f"Left out {counted(int((~standing).sum()), 'label')} of trips that the files don't "
            f"have at that time: {listed(unknown)}."
        )
    return pd.concat([labels[~by_trip], lost[standing], found[labels.columns]], ignore_index=True)


def build_cases(
    readings: pd.DataFrame,
    labels: pd.DataFrame,
    subjects: list[str],
    period_s: tuple[float, float],
    notes: list[str],
    *,
    buses: bool,
) -> Cases:
    """Take counts or trips, and the labels of these subjects."""
    numbers = numbers_of(readings["subject"], subjects)
    spans = Spans.of(numbers, readings["start_s"], readings["end_s"])[numbers >= 0]
    spans = spans[np.argsort(spans.start, kind="stable")]
    noun = "trip" if buses else "count"

    everywhere = labels[labels["subject"] == EVERY].drop(columns="subject")
    labels = pd.concat([labels, everywhere.merge(pd.DataFrame({"subject": subjects}), "cross")])
    labels = labels.assign(number=numbers_of(labels["subject"], subjects)).query("number >= 0")
    looked_at = np.ones(len(spans), bool)
    if _lists_normal_readings(labels, buses):
        # Such a file lists what was looked at, so a reading with no row was never judged.
        looked_at = spans.touches(Spans.of(labels["number"], labels["start_s"], labels["end_s"]))
        if not looked_at.all():
            notes.append(
                f"Left out {counted(int((~looked_at).sum()), noun)} with no label, since the "
                "labels list the normal ones too."
            )
    spans, unjudged = spans[looked_at], spans[~looked_at]

    from_s, until_s = period_s
    labels = labels[labels["anomalous"].astype(bool)]
    instant = (labels["start_s"] == labels["end_s"]).to_numpy()
    inside = (labels["start_s"] < until_s) & (labels["end_s"] + 0.001 * instant > from_s)
    if not inside.all():
        outside = counted(int((~inside).sum()), "anomaly label")
        notes.append(f"Left out {outside} from outside the period.")
    marks = Spans.of(
        labels["number"], labels["start_s"].clip(lower=from_s), labels["end_s"].clip(upper=until_s)
    )
    flags, stretches = marks[inside.to_numpy() & instant], marks[inside.to_numpy() & ~instant]
    if stray := int((~flags.touches(spans)).sum()):
        notes.append(f"Left out {counted(stray, 'flag')} at times that have no {noun}.")
    if unseen := int((~stretches.touches(spans)).sum()):
        notes.append(
            f"There is no {noun} during {counted(unseen, 'labelled event')}. They count all the "
            "same, as a silent sensor can raise an alert."
        )
    events = (stretches + spans[spans.touches(flags)]).merged(0 if buses else _JITTER_S)
    anomalous = spans.touches(stretches + flags)
    run_gap_s = _BUS_RUN_GAP_S if buses else _JITTER_S
    return Cases(subjects, spans, anomalous, events, unjudged, run_gap_s, buses)


def _lists_normal_readings(labels: pd.DataFrame, buses: bool) -> bool:
    """A log of events with many dismissed doesn't, nor do two people's flags that often differ."""
    single = (labels["start_s"] == labels["end_s"]) | (buses & (labels["trip"] != ""))
    return bool((single & labels["cleared"]).mean() > 0.5)
