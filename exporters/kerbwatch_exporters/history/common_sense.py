"""Check what was read against what traffic is like, and doubt a reading that is unlike it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Floats, Sheet, listed, quoted
from kerbwatch_exporters.history.intervals import intervals_of
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.movement import metres_between, steps_of
from kerbwatch_exporters.history.zone_places import place_of

_COUNTS_TO_JUDGE_BY = 300_000
_FEWEST_COUNTS = 40
_FEWEST_DAYS = 3
_NEAR_M, _FAR_M = 1_500_000, 3_000_000


def check_counts(sheet: Sheet, layout: Layout, counts: pd.DataFrame, *, is_local: bool) -> None:
    """`counts` are sorted. `is_local` says that only the layout gives their times a zone."""
    if layout.counts_are != "running-totals":
        _check_running_totals(sheet, counts)
    _check_constants(sheet, counts)
    if not layout.interval:
        _check_intervals(sheet, layout, counts)
    if layout.timezone and (hours := hourly_means(counts, layout.timezone)) is not None:
        if night := busy_night(hours, layout.timezone, is_local=is_local):
            (sheet.doubt if is_local else sheet.warn)(night)
        elif layout.time and layout.clock and layout.day_starts_at is None:
            _check_start_of_day(sheet, hours)


def _series(counts: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    """Yield the first counts of each sensor that has enough to judge by."""
    starts = np.r_[0, np.flatnonzero(np.diff(counts["sensor"].cat.codes.to_numpy())) + 1]
    parts = np.split(counts["count"].to_numpy(), starts[1:])
    for name, values in zip(counts["sensor"].iloc[starts], parts, strict=True):
        if len(values) >= _FEWEST_COUNTS:
            yield name, values[:2000]


def _check_running_totals(sheet: Sheet, counts: pd.DataFrame) -> None:
    rising, evenly = [], True
    for name, values in _series(counts):
        steps = np.diff(values)
        # Traffic falls about as often as it rises. A total falls only when it is reset.
        if (steps > 0).sum() > max(_FEWEST_COUNTS / 2, 10 * (steps < 0).sum()):
            rising.append(quoted(name))
            evenly &= len(np.unique(steps[steps > 0])) < 4
    if rising:
        (sheet.warn if evenly else sheet.doubt)(
            f"the counts of {listed(rising, 3)} hardly ever fall, like running totals or row "
            "numbers. Give --running-totals to take their differences, with --times-mark end if "
            "each is the total up to its time, or name the counts with --column count=HEADING."
        )


def _check_constants(sheet: Sheet, counts: pd.DataFrame) -> None:
    series = list(_series(counts))
    if not series or not all(values[0] > 0 and (values == values[0]).all() for _, values in series):
        return
    year = pd.to_datetime(counts["time_s"].median(), unit="s").year
    is_sure = all(
        values[0] == year or f"{values[0]:.0f}" in name.split() for name, values in series
    )
    (sheet.doubt if is_sure else sheet.warn)(
        f"no sensor's count ever changes: {quoted(series[0][0])} has {series[0][1][0]:g} "
        "throughout, like an id or a year. Name the counts with --column count=HEADING."
    )


def _check_intervals(sheet: Sheet, layout: Layout, counts: pd.DataFrame) -> None:
    """Counts come at a steady step, or after a gap at a whole number of steps."""
    counts = counts[:_COUNTS_TO_JUDGE_BY]
    same_sensor = np.diff(counts["sensor"].cat.codes.to_numpy()) == 0
    steps = (np.diff(counts["time_s"].to_numpy()) / intervals_of(counts)[:-1])[same_sensor]
    # A sensor may also have had a shorter step, as of 15 minutes before it had one of an hour.
    steps = np.maximum(steps, 1 / steps)
    if len(steps) >= _FEWEST_COUNTS and np.mean(abs(steps - steps.round()) < 0.12) < 0.5:
        is_clean_form = (layout.sensor, layout.count) == (("sensor",), ("count",))
        (sheet.warn if is_clean_form else sheet.doubt)(
            "the rows come at no steady interval, like single vehicles or several sensors' "
            "surveys. Export counts for each interval, or name the sensors with "
            "--column sensor=HEADING."
        )


def hourly_means(counts: pd.DataFrame, timezone: str) -> pd.DataFrame | None:
    """Return a row for each sensor and local day, and a column for each of the 24 hours."""
    counts = counts[:_COUNTS_TO_JUDGE_BY]
    codes, distinct = pd.factorize(counts["time_s"].to_numpy())
    times = pd.DatetimeIndex(distinct.astype("datetime64[s]"), tz="UTC").tz_convert(timezone)
    days, clock_s = np.divmod(times.tz_localize(None).asi8[codes], int(DAY_S))
    if np.ptp(days) + 1 < _FEWEST_DAYS or len(np.unique(clock_s // HOUR_S)) < 24:
        return None
    keys = [counts["sensor"].cat.codes.to_numpy(), days, clock_s // int(HOUR_S)]
    return counts["count"].clip(lower=0).groupby(keys).mean().unstack()


def busy_night(hours: pd.DataFrame, timezone: str, *, is_local: bool) -> str | None:
    """Complain if most days are quietest by day, and far busier from 01:00 to 05:00."""
    days = hours.groupby(level=1).mean()
    if days.count().min() < _FEWEST_DAYS:
        return None
    usual = days.median().to_numpy()
    spells = np.sum([np.roll(usual, -hour) for hour in range(4)], axis=0)  # By their first hour.
    quiet = int(np.argmin(spells))
    if not 6 <= quiet <= 19 or spells[1] <= max(3 * spells[quiet], np.max(spells) / 4, 4):
        return None
    remedy = (
        "If the file's times are in another zone, such as UTC, put that in the layout's `timezone`."
        if is_local
        else "Check --timezone, and the offsets that the file gives its times."
    )
    return (
        f"in {timezone}, traffic peaks at {np.argmax(usual):02}:00, and is busier at 03:00 than "
        f"from {quiet:02}:00 to {quiet + 4:02}:00. {remedy}"
    )


def _check_start_of_day(sheet: Sheet, hours: pd.DataFrame) -> None:
    """Find small hours that are filed under the date before, whatever the order of the rows.

    An unusually busy hour is mostly followed by another, so it shows which hour really is next.
    """
    logs = np.log1p(hours)
    unusual = logs - logs.groupby(level=0).transform("mean")
    sensors, days = (unusual.index.get_level_values(level) for level in (0, 1))
    today = unusual.to_numpy()
    tomorrow = unusual.reindex(pd.MultiIndex.from_arrays([sensors, days + 1])).to_numpy()

    def lead_of_tomorrow(hour: int) -> float:
        """Return by how many standard errors tomorrow's hour follows on better than today's."""
        gains = abs(today[:, hour] - today[:, hour - 1]) - abs(
            tomorrow[:, hour] - today[:, hour - 1]
        )
        gains = gains[~np.isnan(gains)]
        return gains.mean() / (gains.std() + 1e-9) * len(gains) ** 0.5 if len(gains) >= 20 else 0

    start = max(range(1, 9), key=lead_of_tomorrow)
    at_midnight, at_start = lead_of_tomorrow(0), lead_of_tomorrow(start)
    if at_midnight < -2 and at_start > max(0, at_midnight + 5):
        sheet.doubt(
            "each date's small hours follow on from its own evening, as if they were filed under "
            "the date before. If so, give the hour at which the date changes, as in "
            f"--day-starts-at {start}. If not, give --day-starts-at 0."
        )


def check_fixes(sheet: Sheet, layout: Layout, fixes: pd.DataFrame) -> None:
    vehicles = fixes["vehicle"].cat.codes.to_numpy()
    steps = steps_of(vehicles, *(fixes[name].to_numpy() for name in ("time_s", "lat", "lon")))
    if (leaps := steps.impossible).sum() > max(4, len(leaps) / 5):
        step = int(leaps.argmax())
        fix = fixes.iloc[steps.ends[step]]
        sheet.doubt(
            f"{leaps.mean():.0%} of the moves between fixes are impossible, as when "
            f"{quoted(fix['vehicle'])} goes {steps.metres[step] / 1000:,.1f} km in "
            f"{steps.seconds[step]:.0f} s to line {fix['line']}. Name the right columns with "
            "--column vehicle=HEADING or --column time=HEADING."
        )
    speeds_kmh = fixes.get("speed_kmh", np.zeros(1))
    if (speeds_kmh > 200).sum() > max(4, (speeds_kmh > 0).sum() / 5):
        sheet.doubt(
            "many speeds are over 200 km/h. Give the right --speed-unit, or "
            "--column ignore=HEADING for their column."
        )
    check_place(sheet, layout, fixes)


def check_place(sheet: Sheet, layout: Layout, rows: pd.DataFrame) -> None:
    """Compare positions with where the time zone is."""
    if "lat" not in rows or rows["lat"].isna().all():
        return
    placed = rows[["lat", "lon"]][(rows["lat"] != 0) | (rows["lon"] != 0)]
    if len(placed) < len(rows) * 0.75:
        sheet.warn(f"{1 - len(placed) / len(rows):.0%} of the positions are 0, 0, which is no fix.")
    place = place_of(layout.timezone)
    if place is None or placed.empty:
        return
    lat, lon = placed.median()
    as_read_m, swapped_m = metres_between(
        np.r_[lat, lon], np.r_[lon, lat], np.r_[place.lat], np.r_[place.lon]
    )
    if as_read_m > _FAR_M:
        far = f"the positions lie around {lat:.2f}, {lon:.2f}, far from {layout.timezone}."
        if swapped_m < _NEAR_M:
            sheet.doubt(
                f"{far} Latitude and longitude look swapped. Give --column lat=HEADING --column "
                "lon=HEADING, or correct the layout's `position_order`."
            )
        else:
            sheet.warn(f"{far} Check their signs, and --timezone.")
