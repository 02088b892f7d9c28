"""Two sensors' counts over two days, and ways to write them out as agencies do."""

import math
import random
from datetime import datetime, timedelta

HOURS = [datetime(2024, 5, 13) + timedelta(hours=hour) for hour in range(48)]
DAYS = HOURS[::24]


def count(sensor, time):
    """Return a count from 20 to 1,919 that follows no simple rule."""
    return 20 + ((time.day * 24 + time.hour) ** 2 * 37 + sum(sensor.encode()) * 101) % 1900


def expected(sensors=("A", "B"), times=HOURS, names=None):
    named = zip(sensors, names or sensors, strict=True)
    return {(name, f"{t:%Y-%m-%d %H:%M}"): count(s, t) for s, name in named for t in times}


def long(header, row, sensors=("A", "B"), times=HOURS):
    """`row` is a format of the sensor `s`, time `t`, interval's `end`, count `n` and row `i`.

    `rest` is the count less the hour, so that the two are parts of it.
    """
    pairs = [(sensor, time) for time in times for sensor in sensors]
    rows = (
        _filled(row, t, i, s=s, n=count(s, t), rest=count(s, t) - t.hour)
        for i, (s, t) in enumerate(pairs, 1)
    )
    return "\n".join([header, *rows, ""])


def wide(header, row, times=HOURS):
    """As `long`, with the counts `a` and `b` and their `total`."""
    rows = (
        _filled(row, t, i, a=count("A", t), b=count("B", t), total=count("A", t) + count("B", t))
        for i, t in enumerate(times, 1)
    )
    return "\n".join([header, *rows, ""])


def day_rows(header, headings, row, separator=","):
    """A row for each sensor and day: `row`, and then 24 counts."""
    lines = [separator.join([header, *headings])]
    for sensor in ("A", "B"):
        for day in DAYS:
            counts = (str(count(sensor, day + timedelta(hours=hour))) for hour in range(24))
            lines.append(separator.join([row.format(s=sensor, t=day), *counts]))
    return "\n".join([*lines, ""])


def _filled(row, time, number, **values):
    unix_s = int((time - datetime(1970, 1, 1, 2)).total_seconds())  # Berlin's summer time.
    return row.format(
        t=time,
        end=time + timedelta(hours=1),
        utc=time - timedelta(hours=2),
        unix=unix_s,
        serial=(time - datetime(1899, 12, 30)) / timedelta(days=1),
        hour1=time.hour + 1,
        seconds=time.hour * 3600,
        i=number,
        **values,
    )


def csv_text(**columns):
    rows = zip(*columns.values(), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows), ""])


def traffic(times, seed=1):
    """Return hourly counts that are quiet at 03:00, and busier or quieter for hours on end."""
    rng, mood, counts = random.Random(seed), 0, []
    for time in times:
        mood = 0.9 * mood + rng.gauss(0, 0.1)
        usual = 20 + 300 * (1 - math.cos((time.hour - 3) / 12 * math.pi))
        counts.append(round(usual * math.exp(mood)))
    return counts


def drive(start=HOURS[8]):
    """Return the columns of four buses' fixes, which go north through Berlin 4 km apart."""
    rows = []
    for bus in range(4):
        lat = 52.4
        for step in range(30):
            speed_kmh = 18 + 9 * (step % 3)
            lat += speed_kmh / 3.6 * 20 / 111_195
            time = start + timedelta(seconds=20 * step + 5 * bus)
            rows.append((f"{101 + bus}", time, f"{lat:.5f}", f"{13.3 + bus / 17:.5f}", speed_kmh))
    names = ("vehicle", "time", "lat", "lon", "speed_kmh")
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
