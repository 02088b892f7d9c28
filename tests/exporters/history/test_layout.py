"""Reading by a stated layout. That every guess survives being saved is checked in conftest.py."""

from datetime import datetime, timedelta

import pytest

from kerbwatch_exporters.history.reader import ReadOptions, read_history
from tests.support.tables import HOURS, count, expected, long, wide

BY_HAND = """\
version: 1
tables:
- holds: counts
  time: Amser
  date_order: month-first
  timezone: Europe/Berlin
  sensor: 1
  count: Ceir
"""
EARLY_MAY = [datetime(2024, 5, 3) + timedelta(hours=hour) for hour in range(24)]
TEXT = long("Safle,Amser,Ceir,Count", "{s},{t:%m/%d/%Y %R},{n},{i}", times=EARLY_MAY)


@pytest.fixture
def layout(tmp_path):
    def write(text=BY_HAND):
        (tmp_path / ".stated.yaml").write_text(text)
        return tmp_path / ".stated.yaml"

    return write


def test_a_layout_is_followed_where_a_guess_would_differ_or_stop(files, layout):
    assert files.counts(TEXT, layout=layout()) == expected(times=EARLY_MAY)
    assert "Not in the layout, so not read: 'Count'" in files.notes


def test_a_flag_overrides_a_line_but_the_files_zone_stays(files, layout):
    counts = files.counts(TEXT, layout=layout(), date_order="day-first", timezone="UTC")
    assert min(counts) == ("A", "2024-03-04 23:00")


def test_a_layout_outlasts_a_title_other_separators_and_moved_columns(files):
    saved = files.save(files.read(long("Site,Time,Volume", "{s},{t},{n}")).layouts)
    text = long("Report for May\n\nVOLUME;Site;Time", "{n};{s};{t}")
    assert files.counts(text, layout=saved) == expected()


def test_a_wide_file_may_lose_and_gain_sensors_and_that_is_said(files):
    saved = files.save(files.read(wide("time,A,C", "{t},{a},{b}")).layouts)
    assert files.counts(wide("time,A,B", "{t},{a},{b}"), layout=saved) == expected("A")
    assert "not read: 'B'" in files.notes and "Not in this file: 'C'" in files.notes


def test_a_file_that_the_layout_does_not_fit_stops_unless_it_is_clean_or_no_history(files, layout):
    files.write(TEXT)
    files.write("Counted by the city.\nAsk us for more.", "readme.txt")
    files.write("sensor,name,lat,lon\nA,Quay,52.5,13.4\n", "sites.csv")
    assert len(files.read(layout=layout()).sites) == 1
    files.write(TEXT.replace("Ceir", "Car"), "other.csv")
    assert "other.csv: it lacks the layout's 'Ceir'" in files.refusal(layout=layout())


def test_files_with_one_set_of_headings_share_a_table_unless_they_differ(files):
    files.write(wide("Time,A", "{t},{a}", HOURS[:24]), "1.csv")
    files.write(wide("Time,A", "{t:%d/%m/%Y %R},{a}", HOURS[24:]), "2.csv")
    [table] = files.read().layouts.tables
    assert (table.date_order, table.files) == ("day-first", ())
    files.write(wide("Time,A", "{unix},{a}", HOURS[24:]), "2.csv")
    assert [table.files for table in files.read().layouts.tables] == [("1.csv",), ("2.csv",)]


def test_a_date_in_the_corner_cell_is_read_from_each_file(files):
    def day(start):
        times = HOURS[start : start + 24]
        heading = ",".join([f"Date: {times[0]:%Y_%m_%d}", *(f"{t:%R}" for t in times)])
        return "\n".join(
            [heading, *(",".join([s, *(str(count(s, t)) for t in times)]) for s in "AB")]
        )

    saved = files.save(files.read(day(0)).layouts)
    assert files.counts(day(24), layout=saved) == expected(times=HOURS[24:])


def test_rows_of_half_a_day_stop_with_a_draft_that_reads_them(files):
    lines = [",".join(["Date,Site,Way", *(f"HOR{n}" for n in range(1, 13))])]
    for sensor in "AB":
        for start in range(0, 48, 12):
            mark = "-" if start % 24 == 0 else "="
            counts = (str(count(sensor, t)) for t in HOURS[start : start + 12])
            lines.append(",".join([f"{HOURS[start]:%F},{sensor},1{mark}", *counts]))
    text = "\n".join(lines)
    assert files.counts(text, layout=files.corrected(text)) == expected(names=("A 1", "B 1"))


def test_a_bundles_layout_settles_a_short_file_but_gives_way_to_one_that_contradicts_it(files):
    fitted = files.read(wide("Time,A", "{t:%d/%m/%Y %R},{a}")).layouts
    options = ReadOptions(timezone="UTC")
    short = files.write(wide("Time,A", "{t:%d/%m/%Y %R},{a}", EARLY_MAY))
    assert "2024-05-02 22:00 to" in read_history([short], options, fitted=fitted).notes[0]
    other = files.write(wide("Time,A", "{t:%m/%d/%Y %R},{a}"))
    assert "2024-05-13 00:00 to" in read_history([other], options, fitted=fitted).notes[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version: 1", "version: 2\nnovelty: 1", "format version 2"),
        ("version: 1\n", "", "version: missing"),
        ("count:", "cont:", ":8: tables[0].cont: unknown key. Did you mean 'count'?"),
        ("  count: Ceir\n", "", "needs `count` or `across`"),
        ("  date_order: month-first\n", "", "Add `date_order: day-first`"),
        ("Europe/Berlin", "Berlin", ":6: tables[0].timezone"),
        ("sensor: 1", "sensor: 1\n  speed: Count", "needs `speed_unit`"),
        ("sensor: 1", "sensor: 1\n  sensor_name: '{sensor.__class__}'", "can be filled in"),
        ("sensor: 1", "sensor: 1\n  unsettled: true", "is a draft"),
        ("time: Amser", "time: Safle", "'A' is no time"),
        ("time: Amser", "time: Ceir\n  time_format: unix-s", "is no time"),
        ("count: Ceir", "count: Safle", "most cells hold no number"),
    ],
)
def test_a_mistake_in_a_layout_is_named(files, layout, old, new, cause):
    assert cause in files.refusal(TEXT, layout=layout(BY_HAND.replace(old, new)))


def test_a_clean_file_that_lacks_one_of_its_layouts_columns_is_not_guessed_at(files):
    text = long("sensor,time,count,speed_kmh", "{s},{t},{n},50")
    saved = files.save(files.read(text, timezone="UTC").layouts)
    assert len(files.read(text.replace("speed_kmh", "Speed (kmh)"), layout=saved).counts) == 96
    assert "lacks the layout's 'speed_kmh'" in files.refusal(text.replace("_kmh", ""), layout=saved)


def test_a_sensor_that_was_down_in_one_file_is_read_from_the_others(files):
    files.write(wide("Time,A,B", "{t},{a},", HOURS[:24]), "1.csv")
    first = files.read().layouts
    later = files.write(wide("Time,A,B", "{t},{a},{b}", HOURS[24:]), "2.csv")
    assert [table.count for table in files.read().layouts.tables] == [("A", "B")]
    assert len(read_history([later], ReadOptions(timezone="UTC"), fitted=first)) == 48


def test_a_new_file_that_two_tables_fit_stops(files):
    files.write(wide("Time,A", "{t:%d/%m/%Y %R},{a}", HOURS[:24]), "1.csv")
    files.write(wide("Time,A", "{t:%m/%d/%Y %R},{a}", HOURS[24:]), "2.csv")
    saved = files.save(files.read().layouts)
    text = wide("Time,A", "{t:%m/%d/%Y %R},{a}", EARLY_MAY)
    assert "add '3.csv' to the `files`" in files.refusal(text, "3.csv", layout=saved)


def test_the_flag_for_speeds_leaves_a_heading_that_names_its_unit_alone(files):
    text = long("Site,Time,Flow,Speed (km/h)", "{s},{t},{n},50")
    saved = files.save(files.read(text).layouts)
    assert set(files.read(text, layout=saved, speed_unit="mph").counts["speed_kmh"]) == {50}
