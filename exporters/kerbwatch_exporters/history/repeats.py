"""Keep each reading once, and refuse a history whose repeats mostly disagree."""

import numpy as np
import pandas as pd

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import format_utc
from kerbwatch_exporters.history.cells import Mask, counted, quoted
from kerbwatch_exporters.history.draft import MEASURES, NEEDED
from kerbwatch_exporters.history.tables import KEYS, sort_order

_ADVICE = {
    "counts": "If they are different sensors, tell them apart with {naming}. Otherwise give "
    "--repeats first to keep the first of each, or --repeats sum to add them up.",
    "fixes": "Name the vehicles' column with --column vehicle=HEADING, or give --repeats first.",
    "rain": "Keep one station's rows, or give --repeats first.",
}
NAMING_IN_A_FILE = "--column sensor=HEADING, once for each column that names them"
NAMING_ACROSS_FILES = "--sensor-name '{file} {sensor}' (or {sheet}, or {folder})"


def without_repeats(
    frame: pd.DataFrame, kind: str, policy: str | None, place: str, naming: str
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table in order with the first of each repeat, and remarks on the others."""
    order, is_first = sort_order(frame, KEYS[kind])
    if order is not None:
        frame = frame.take(order).reset_index(drop=True)
    if is_first.all():
        return frame, []
    if kind == "sites":
        return frame[is_first].reset_index(drop=True), []

    if kind == "counts" and frame["count"].isna().any():
        frame, is_first = _joined_to_counts(frame, is_first)
    kept, repeats = frame[is_first].reset_index(drop=True), frame[~is_first]
    of_kept = is_first.cumsum() - 1
    if policy == "sum" and kind == "counts":
        kept["count"] = np.bincount(of_kept, frame["count"])
        for name in {"occupancy_pct", "speed_kmh"}.intersection(frame):
            kept[name] = frame[name].groupby(of_kept).mean().to_numpy()
        return kept, [f"Added {counted(len(repeats), 'count')} to others of their sensor and time."]

    values = frame[NEEDED[kind]]
    for name in frame.columns.intersection(MEASURES) if kind == "counts" else ():
        values = values.fillna({"count": frame[name]})  # For a sensor that doesn't count.
    firsts = values[is_first].to_numpy()[of_kept[~is_first]]
    differ = (values[~is_first].to_numpy() != firsts).any(axis=1)
    remarks = []
    if not differ.all():
        remarks.append(f"Dropped {counted(int((~differ).sum()), 'reading')} that came again.")
    if differ.any():
        first = repeats[differ].iloc[0]
        subject = first[KEYS[kind][0]]
        example = f"{quoted(subject) if isinstance(subject, str) else 'rain'} at "
        example += format_utc(first["time_s"])
        example += f", line {first['line']:.0f}" if "line" in first else ""
        clash = f"{counted(int(differ.sum()), 'reading')} with the time of an earlier one but "
        clash += f"another value, as {example}"
        if policy is None and (
            differ.sum() > max(5, len(frame) / 10) or _is_two_sensors(kept, repeats[differ])
        ):
            raise InputError(f"{place}: there are {clash}. {_ADVICE[kind].format(naming=naming)}")
        remarks.append(f"Dropped {clash}. The first value stays.")
    return kept, remarks


def _is_two_sensors(kept: pd.DataFrame, clashes: pd.DataFrame) -> bool:
    """Tell whether some sensor has two different counts for most of its times."""
    if "sensor" not in kept:
        return False
    numbers = clashes["sensor"].value_counts(sort=False)
    return bool(((numbers >= 24) & (numbers > kept["sensor"].value_counts(sort=False) / 2)).any())


def _joined_to_counts(frame: pd.DataFrame, is_first: Mask) -> tuple[pd.DataFrame, Mask]:
    """Move speeds that have no count to the count of their sensor and time, if there is one."""
    readings = is_first.cumsum()
    firsts = frame.filter(["count", *MEASURES]).groupby(readings).transform("first")
    kept = (frame["count"].notna() | firsts["count"].isna()).to_numpy()
    frame = frame.fillna({name: firsts[name] for name in firsts if name != "count"})
    return frame[kept].reset_index(drop=True), np.diff(readings[kept], prepend=0) > 0
