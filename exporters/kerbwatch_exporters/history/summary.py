"""Say in a line what a table of readings holds."""

from datetime import datetime

import numpy as np
import pandas as pd

from kerbwatch.core.times import spell_duration, time_zone
from kerbwatch_exporters.history.cells import counted, listed, quoted
from kerbwatch_exporters.history.intervals import usual_step
from kerbwatch_exporters.history.tables import KEYS

_NOUNS = {"counts": "count", "fixes": "fix", "rain": "rain reading", "sites": "site"}


def summarise(kind: str, frame: pd.DataFrame, timezone: str | None) -> str:
    """`frame` is sorted by subject and time."""
    parts = [counted(len(frame), _NOUNS[kind])]
    if kind == "sites" or frame.empty:
        return parts[0]
    time_s = frame["time_s"].to_numpy()
    edges = np.array([], int)
    if kind != "rain":
        subjects = frame[KEYS[kind][0]]
        edges = np.flatnonzero(np.diff(subjects.cat.codes.to_numpy())) + 1
        names = [quoted(name) for name in subjects.iloc[np.r_[0, edges]]]
        parts[0] += f" from {counted(len(names), KEYS[kind][0])} ({listed(names, 3)})"
    steps_s = [usual_step(t[:2000]) for t in np.split(time_s, edges) if len(t) > 1]
    if steps_s:
        usual_s = [np.median(steps_s)] if kind == "fixes" else sorted(steps_s)
        spelt = list(dict.fromkeys(map(spell_duration, usual_s)))
        parts.append(f"every {' to '.join(dict.fromkeys([spelt[0], spelt[-1]]))}")
    zone = time_zone(timezone or "UTC")
    first, last = (datetime.fromtimestamp(t, zone) for t in (time_s.min(), time_s.max()))
    parts.append(f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} ({zone.key})")
    return ", ".join(parts)
