"""A file cut to some of its days, or with its rows reordered, gives the same readings, or stops."""

import random
import re
from datetime import datetime, timedelta
from functools import cache

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.reader import ReadOptions, read_history
from tests.support.tables import csv_text, drive, traffic

TIMES = [datetime(2024, 5, 6) + timedelta(hours=hour) for hour in range(24 * 9)]
A, B = traffic(TIMES, seed=1), traffic(TIMES, seed=2)
DAYS = [drive(TIMES[8 + 24 * day]) for day in range(9)]
FIXES = {name: [value for day in DAYS for value in day[name]] for name in DAYS[0]}


def spelt(form, times=TIMES):
    return [f"{time:{form}}" for time in times]


MADE_UP = {
    "long": csv_text(
        Time=spelt("%d/%m/%Y %R") * 2, Site=[7] * 432, Lane=[1] * 216 + [2] * 216, Flow=A + B
    ),
    "wide": csv_text(Date=spelt("%m/%d/%Y"), Hour=[t.hour + 1 for t in TIMES], Quay=A, Mill=B),
    "thousands": csv_text(
        Zeit=spelt("%d.%m.%y %R"), Quay=[f"{3 * n:_}".replace("_", ".") for n in A]
    ).replace(",", ";"),
    "day rows": csv_text(Date=spelt("%d/%m/%Y")[::24], **{f"{h}:00": A[h::24] for h in range(24)}),
    "fixes": csv_text(
        when=spelt("%d/%m/%Y %T", FIXES["time"]),
        id=FIXES["vehicle"],
        y=[f"{float(lat) + n // 120 / 1000:.5f}" for n, lat in enumerate(FIXES["lat"])],
        x=FIXES["lon"],
        speed=[round(kmh / 3.6, 2) for kmh in FIXES["speed_kmh"]],
    ),
}
PUBLISHED = {  # With the zone, and the number of lines above the rows.
    "as-published/melbourne-pedestrians-2019-01.csv": ("Australia/Melbourne", 1),
    "as-published/vicroads-scats-2006-10.csv": ("Australia/Melbourne", 2),
    "as-published/muenster-bicycles-neutor-2024-10.csv": ("Europe/Berlin", 1),
    "as-published/montreal-bicycles-2012.csv": ("America/Toronto", 1),
    "as-published/seattle-fremont-bridge-2014-03.csv": ("America/Los_Angeles", 1),
    "as-published/auckland-pedestrians-2024-04.csv": ("Pacific/Auckland", 1),
    "as-published/caltrans-pems-2016-03.csv": ("America/Los_Angeles", 1),
    "as-published/berlin-detectors-2024-01.csv": ("Europe/Berlin", 1),
    "more-files/mndot-i94-hourly.csv": ("America/Chicago", 1),
    "more-files/paris-comptages-routiers.csv": ("Europe/Paris", 1),
    "more-files/aarhus-citypulse-traffic.csv": ("Europe/Copenhagen", 1),
    "more-files/leeds-footfall-hourly.csv": ("Europe/London", 1),
    "more-files/capmetro-vehicle-positions.csv": ("America/Chicago", 1),
    "more-files/ttc-nextbus-positions.csv": ("America/Toronto", 1),
}
DATE = re.compile(rb"\d{4}[-/]\d+[-/]\d+|\d+[./]\d+[./]\d+")
cuts = given(st.randoms(use_true_random=True), st.sampled_from(["kept", "reversed", "shuffled"]))
few = settings(max_examples=5, phases=[Phase.generate], suppress_health_check=list(HealthCheck))


@cache
def read(path, content, options):
    path.write_bytes(content)
    history = read_history([path], options)
    # A file with one row to a sensor can't show an interval.
    tables = (history.counts.drop(columns="interval_s"), history.fixes)
    return {
        row for t in tables for row in t.astype(object).fillna("").itertuples(False, None)
    }, history.layouts


def check(files, content, zone, above, rng: random.Random, order):
    path, options = files.folder / "site.csv", ReadOptions(timezone=zone)
    whole, layouts = read(path, content, options)
    lines = content.splitlines()
    days = list(dict.fromkeys(DATE.search(line)[0] for line in lines[above:]))
    kept = set(rng.sample(days, rng.choice([1, rng.randint(1, len(days)), len(days)])))
    rows = [line for line in lines[above:] if DATE.search(line)[0] in kept]
    in_order = b"\n".join([*lines[:above], *rows, b""])
    rows = {"kept": rows, "reversed": rows[::-1], "shuffled": rng.sample(rows, len(rows))}[order]
    cut = b"\n".join([*lines[:above], *rows, b""])

    stated = ReadOptions(layout=files.save(layouts))
    wanted, _ = read(path, in_order, stated)
    assert wanted == whole if len(kept) == len(days) else wanted < whole
    assert read(path, cut, stated)[0] == wanted
    if layouts.tables[0].day_starts_at and order == "shuffled" and len(kept) < len(days):
        return  # A limit: a few shuffled days can't show that the date changes at 06:00.
    try:
        guessed, _ = read(path, cut, options)
    except InputError:
        return
    assert guessed == wanted


@pytest.mark.parametrize("name", MADE_UP)
@few
@cuts
def test_a_cut_of_a_made_up_file(files, name, rng, order):
    check(files, MADE_UP[name].encode(), "Europe/Berlin", 1, rng, order)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
@settings(few, max_examples=3)
@cuts
def test_a_cut_of_a_published_file(data, files, name, rng, order):
    check(files, (data / name).read_bytes(), *PUBLISHED[name], rng, order)
