"""Ten times the rows should cost at most about ten times the time and the memory."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from kerbwatch_exporters.demo.simulate import simulate_buses, simulate_loops
from kerbwatch_exporters.history.writer import write_history

# Reads a tiny file first, so that imports count neither as time nor as memory.
MEASURE = """
import json, re, sys, time
from pathlib import Path
from kerbwatch_exporters.history.reader import ReadOptions, read_history

def megabytes(field):
    return int(re.search(field + r":\\s+(\\d+)", Path("/proc/self/status").read_text())[1]) / 1024

options = ReadOptions(timezone="UTC")
read_history([Path(sys.argv[1])], options)
before_mb, before_s = megabytes("VmRSS"), time.process_time()
readings = len(read_history([Path(sys.argv[2])], options))
print(json.dumps([readings, time.process_time() - before_s, megabytes("VmHWM") - before_mb]))
"""


def long_table(days):
    counts = simulate_loops(sensors=20, days=days).counts
    time = pd.to_datetime(counts["time_s"], unit="s")
    return pd.DataFrame(
        {"Site": counts["sensor"], "Time": time, "Volume": counts["count"].astype(int)}
    )


def wide_table(days):
    return long_table(days).pivot(index="Time", columns="Site", values="Volume")


def day_table(days):
    table = long_table(days)
    table = table.assign(Date=table["Time"].dt.date, Time=table["Time"].dt.time)
    return table.pivot(index=["Site", "Date"], columns="Time", values="Volume")


def write(form, days, folder):
    folder.mkdir()
    path = folder / "file"
    if form == "clean counts":
        return write_history(simulate_loops(sensors=20, days=days), folder)[0]
    if form == "clean fixes":
        return write_history(simulate_buses(days=days, period_s=10), folder)[0]
    if form == "wide CSV, day first":
        wide_table(days).to_csv(path, sep=";", date_format="%d/%m/%Y %H:%M")
    elif form == "a row for each day":
        day_table(days).to_csv(path)
    elif form == "xlsx":
        wide_table(days).to_excel(path := folder / "file.xlsx")
    elif form == "Parquet":
        long_table(days).to_parquet(path)
    else:
        long_table(days).to_json(path, orient="records", lines=True, date_format="iso")
    return path


DAYS = {
    "clean counts": 100,
    "clean fixes": 40,
    "wide CSV, day first": 100,
    "a row for each day": 100,
    "xlsx": 30,
    "Parquet": 100,
    "JSON lines": 30,
}


@pytest.mark.parametrize("form", DAYS)
def test_history_costs_grow_no_faster_than_its_rows(form, tmp_path, figure):
    tiny = write(form, 2, tmp_path / "tiny")
    costs = []
    for days in (DAYS[form], 10 * DAYS[form]):
        command = [sys.executable, "-c", MEASURE, tiny, write(form, days, tmp_path / str(days))]
        runs = [subprocess.run(command, capture_output=True, check=True) for _ in range(3)]
        costs.append(min(json.loads(run.stdout) for run in runs))  # A tenth of a second is noisy.
    (few, few_s, few_mb), (many, many_s, many_mb) = costs
    assert many == pytest.approx(10 * few, rel=0.02)
    figure(f"{form}: {many:,} readings", f"{many_s:.1f} CPU s, {many_mb:.0f} MB")
    figure(f"{form}: time for ten times the rows", many_s / few_s, at_most=12)
    figure(f"{form}: memory for ten times the rows", many_mb / few_mb, at_most=12)
