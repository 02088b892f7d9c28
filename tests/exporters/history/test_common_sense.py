"""Files that parse, but whose readings would be unlike traffic."""

import random
from datetime import datetime, timedelta
from itertools import accumulate

import pytest

from tests.support.tables import csv_text, drive, traffic

WEEK = [datetime(2024, 5, 13) + timedelta(hours=hour) for hour in range(168)]
COUNTS = traffic(WEEK)


def by_time(counts, name="site", times=WEEK):
    return {(name, f"{t:%Y-%m-%d %H:%M}"): n for t, n in zip(times, counts, strict=True)}


@pytest.mark.parametrize("other", [[5671] * 168, [1000 + n % 17 for n in range(168)]])
def test_a_column_with_no_quiet_hours_is_not_taken_for_a_sensor(files, other):
    text = csv_text(time=WEEK, Quay=COUNTS, gwasgedd=other)
    assert '--column "ignore=gwasgedd"' in files.refusal(text)
    assert files.counts(text, columns=(("ignore", "gwasgedd"),)) == by_time(COUNTS, "Quay")
    both = files.counts(text, columns=(("count", "Quay"), ("count", "gwasgedd")))
    assert both == by_time(COUNTS, "Quay") | by_time(other, "gwasgedd")


@pytest.mark.parametrize("value", [2024, 77])
def test_a_count_that_is_the_year_or_the_sensors_id_stops(files, value):
    text = csv_text(sensor=[77] * 168, time=WEEK, count=[value] * 168)
    assert "like an id or a year" in files.refusal(text)


def test_a_steady_or_evenly_rising_count_is_only_warned_of(files):
    for counts in ([10] * 168, range(168)):
        assert files.counts(csv_text(time=WEEK, count=counts)) == by_time(counts)
        assert "Warning" in files.notes


@pytest.mark.parametrize("reset_hours", [24, 168])
def test_running_totals_stop_until_they_are_differenced(files, reset_hours):
    runs = (COUNTS[n : n + reset_hours] for n in range(0, 168, reset_hours))
    text = csv_text(time=WEEK, count=[total for run in runs for total in accumulate(run)])
    assert "--running-totals" in files.refusal(text)
    assert files.counts(text, running_totals=True) == by_time(COUNTS[1:], times=WEEK[1:])


def test_a_gap_in_running_totals_is_not_put_into_the_next_interval(files):
    totals = list(accumulate(COUNTS))
    text = csv_text(time=WEEK[:50] + WEEK[60:], count=totals[:50] + totals[60:])
    expected = by_time(COUNTS[1:50] + COUNTS[61:], times=WEEK[1:50] + WEEK[61:])
    assert files.counts(text, running_totals=True) == expected


def test_a_total_beside_its_parts_is_pointed_out(files):
    others = traffic(WEEK, seed=2)
    files.read(
        csv_text(time=WEEK, Quay=map(sum, zip(COUNTS, others, strict=True)), In=COUNTS, Out=others)
    )
    assert "'Quay' is the sum of 'In', 'Out'" in files.notes


@pytest.mark.parametrize(("zone", "hours"), [("Australia/Melbourne", 10), ("America/New_York", -4)])
def test_times_in_utc_that_do_not_say_so_stop_until_the_layout_does(files, zone, hours):
    text = csv_text(time=[t - timedelta(hours=hours) for t in WEEK], count=COUNTS)
    assert "busier at 03:00" in files.refusal(text, timezone=zone)
    layout = files.corrected(text, timezone=zone, changes={f"timezone: {zone}": "timezone: UTC"})
    assert files.counts(text, timezone=zone, layout=layout) == by_time(COUNTS)


def test_a_road_that_is_closed_for_a_day_is_still_traffic(files):
    counts = [0 if t.day == 14 and t.hour > 5 else n for t, n in zip(WEEK, COUNTS, strict=True)]
    assert files.counts(csv_text(time=WEEK[:72], count=counts[:72])) == by_time(
        counts[:72], times=WEEK[:72]
    )


def test_small_hours_under_the_date_before_are_noticed_in_shuffled_rows(files):
    times = [WEEK[6] + timedelta(hours=hour) for hour in range(24 * 14)]
    sensors = {f"Loop {n}": traffic(times, seed=n) for n in range(4)}
    dates = [f"{t - timedelta(hours=6):%F}" for t in times]
    heading, *rows = csv_text(date=dates, hour=[t.hour for t in times], **sensors).splitlines()
    random.Random(0).shuffle(rows)
    text = "\n".join([heading, *rows])
    assert "--day-starts-at 6" in files.refusal(text)
    assert (
        files.counts(text, day_starts_at=6).items()
        >= by_time(sensors["Loop 0"], "Loop 0", times).items()
    )


def test_one_sensor_with_two_counts_for_every_time_stops_among_many_good_ones(files):
    names = [name for name in "ABCDEFGHIJJ" for _ in WEEK]
    text = csv_text(sensor=names, time=WEEK * 11, count=COUNTS * 10 + traffic(WEEK, seed=2))
    assert "--repeats sum" in files.refusal(text)


def test_a_row_that_is_merely_repeated_is_no_second_pass_of_the_hour_that_comes_twice(files):
    cells = "0:00,1 0:00,1 1:00,2 2:00,3 2:00,3 3:00,4 4:00,5 5:00,6"
    text = "\n".join(["time,A", *(f"2024-10-27 {cell}" for cell in cells.split())])
    assert list(files.read(text).counts["count"]) == [1, 2, 3, 4, 5, 6]


def test_most_rows_being_dropped_stops(files):
    words = ["light" if n % 3 else count for n, count in enumerate(COUNTS)]
    text = csv_text(time=WEEK, A=words)
    assert "most cells hold no number" in files.refusal(text, columns=(("count", "A"),))
    names = [""] * 100 + ["A"] * 68
    assert "most rows name no sensor" in files.refusal(
        csv_text(sensor=names, time=WEEK, count=COUNTS)
    )


def test_an_empty_column_of_names_is_named(files):
    text = csv_text(sensor=[""] * 168, time=WEEK, count=COUNTS)
    assert "'sensor' is empty" in files.refusal(text)
    assert files.counts(text, sensor_name="site") == by_time(COUNTS)
    fixes = drive()
    text = csv_text(**fixes | {"vehicle": [""] * len(fixes["time"])}, route=fixes["vehicle"])
    assert "'vehicle' is empty, and there is no trip" in files.refusal(text)


def test_vehicles_are_named_by_the_column_under_which_they_could_be_driven(files):
    fixes = drive()
    numbers = fixes.pop("vehicle")
    text = csv_text(patrwm=["north"] * 60 + ["south"] * 60, **fixes, rhif=numbers)
    assert set(files.read(text).fixes["vehicle"]) == set(numbers)
    assert "--column vehicle=" in files.refusal(csv_text(**fixes))
    text = csv_text(**fixes, rhif=numbers, safle=[n // 10 for n in range(120)])
    assert "any of 'rhif', 'safle' could name" in files.refusal(text)


def test_buses_that_leap_across_town_stop(files):
    text = csv_text(**drive() | {"vehicle": ["M1"] * 120})
    assert "moves between fixes are impossible" in files.refusal(text)


def test_swapped_coordinates_stop(files):
    fixes = drive()
    text = csv_text(**fixes | {"lat": fixes["lon"], "lon": fixes["lat"]})
    assert "look swapped" in files.refusal(text)
    assert files.read(text, columns=(("lat", "lon"), ("lon", "lat"))).fixes["lat"].min() > 52


def with_speeds(kmh_per_unit):
    fixes = drive()
    return csv_text(speed=[kmh / kmh_per_unit for kmh in fixes.pop("speed_kmh")], **fixes)


@pytest.mark.parametrize("kmh_per_unit", [1, 3.6])
def test_how_far_buses_move_shows_the_unit_of_their_speeds(files, kmh_per_unit):
    assert files.read(with_speeds(kmh_per_unit)).fixes["speed_kmh"].max() == max(
        drive()["speed_kmh"]
    )


def test_speeds_that_may_be_in_miles_stop(files):
    assert "--speed-unit" in files.refusal(with_speeds(1.609))
    assert "--speed-unit" in files.refusal(with_speeds(1), timezone="Europe/London")
    text = csv_text(time=WEEK, count=COUNTS, speed=[55] * 168)
    assert "--speed-unit" in files.refusal(text, timezone="America/Chicago")
    assert set(files.read(text, speed_unit="mph").counts["speed_kmh"]) == {88.51}
    assert set(files.read(text).counts["speed_kmh"]) == {55}


def test_rows_at_no_steady_interval_stop_but_a_loggers_jitter_and_gaps_do_not(files):
    rng = random.Random(0)
    passages = [WEEK[8] + timedelta(seconds=s) for s in sorted(rng.sample(range(9000), 168))]
    assert "no steady interval" in files.refusal(csv_text(time=passages, count=COUNTS))
    logged = [time + timedelta(seconds=rng.randrange(90)) for time in WEEK]
    kept = sorted(rng.sample(range(168), 130))
    text = csv_text(time=[logged[n] for n in kept], count=[COUNTS[n] for n in kept])
    assert len(files.read(text)) == 130


def test_values_in_a_file_that_is_named_for_speeds_are_not_taken_for_counts(files):
    text = csv_text(timestamp=WEEK, value=COUNTS)
    assert "--column speed=" in files.refusal(text, "speed_12.csv")
    counts = files.read(text, "speed_12.csv", columns=(("speed", "value"),)).counts
    assert counts["speed_kmh"].tolist() == COUNTS and counts["count"].isna().all()


def test_a_pair_whose_first_number_is_no_latitude_has_the_longitude_first(files):
    text = csv_text(bus=[7, 7], time=WEEK[:2], place=['"121.335,31.173"', '"121.345,31.183"'])
    assert files.read(text, timezone="Asia/Shanghai").fixes["lat"].tolist() == [31.173, 31.183]
