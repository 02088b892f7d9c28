from datetime import date, datetime, timedelta

import numpy as np
import pytest

from tests.support.tables import HOURS, count, day_rows, expected, long, wide

SPELLINGS = [
    "{t:%Y-%m-%dT%H:%M}",
    "{t:%Y-%m-%d %H:%M:%S.000}",
    "{t:%Y-%m-%dT%H:%M:%S}+02:00",
    "{t:%Y-%m-%d %H:%M:%S}+02",
    "{t:%Y-%m-%d %H:%M} +0200",
    "{t:%Y-%m-%dT%H:%M:%S}+02:00[Europe/Berlin]",
    "{utc:%Y-%m-%dT%H:%M:%S}Z",
    "{utc:%Y-%m-%d %H:%M:%S} UTC",
    "{t:%d.%m.%Y %H:%M} MESZ",
    "{t:%Y/%m/%d %H:%M}",
    "{t:%d/%m/%Y %H:%M}",
    "{t:%d/%m/%y %H:%M}",
    "{t:%y-%m-%d %H:%M}",
    "{t:%m/%d/%Y %I:%M:%S %p}",
    "{t.month}/{t.day}/{t:%y %-I%p}",
    "{t:%d.%m.%Y %H:%M} Uhr",
    "{t.day}.{t.month}.{t:%Y} klo {t.hour}.00",
    "{t:%d/%m/%Y %Hh%M}",
    "{t:%d/%m/%Y %Hh}",
    "{t:%d-%b-%y %H:%M}",
    "{t:%a, %d %b %Y %H:%M:%S} +0200",
    "{t:%A, %B %dth, %Y at %I:%M %p}",
    "{t:%a %b %d %H:%M:%S %Y}",
    "{t:%a %b %d %Y %H:%M:%S} GMT+0200 (Central European Summer Time)",
    "{t:%d%b%Y:%H:%M:%S}",
    "Mo., {t.day}. Mai {t:%Y %H:%M}",
    "{t.day} de mayo de {t:%Y %I:%M} {t:%p}",
    "{t.day} maja {t:%Y %H:%M}",
    "{t.year}年{t.month}月{t.day}日 {t.hour}時00分",
    "{t:%H:%M %d/%m/%Y}",
    "{t:%Y-%m-%d %H}",
    "{t:%Y%m%d%H}",
    "{t:%Y%m%d%H%M%S}",
    "{t:%Y%m%dT%H%M%S}",
    "{t:%Y%m%d %H:%M}",
    "{t:%Y-%m-%d %H:%M}-{end:%H:%M}",
    "{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}",
    "{unix}",
    "{unix}000",
    "{unix}.0",
    "{serial:.5f}",
]
SPLIT = {
    "date;time": "{t:%d/%m/%Y};{t:%H:%M}",
    "Date;Hour": "{t:%Y-%m-%d};{t.hour}",
    "Date;Hour ending": "{t:%Y-%m-%d};{hour1}",
    "Date;Time": "{t:%m/%d/%Y} 12:00:00 AM;{t:%-I %p}",
    "Datum;Uhrzeit": "{t:%d.%m.%Y};30.12.1899 {t:%H:%M:%S}",
    "Datum;Zeit": "{t:%d.%m.%Y};{t.hour}-{hour1}",
    "Datum;von;bis": "{t:%d.%m.%Y};{t:%H:%M};{end:%H:%M}",
    "fecha;hora": "{t:%Y%m%d};{t:%H%M}",
    "pvm;aika": "{t:%d.%m.%Y};{t:%H.%M}",
    "dyddiad;awr": "{t:%d/%m/%Y};{t.hour}",
    "day;period": "{t:%Y-%m-%d};{t:%H:%M} - {t:%H}:59",
    "date;interval": "{t:%Y-%m-%d};{t:%-I:%M}-{end:%-I:%M%p}",
    "date;time;am/pm": "{t:%Y-%m-%d};{t:%I:%M;%p}",
    "blwyddyn;mis;diwrnod;awr": "{t:%Y;%m;%d;%H}",
    "Yr;M;D;HH;MM": "{t:%Y;%m;%d;%H;%M}",
    "Year;Month;Mdate;Day;Time": "{t:%Y;%B;%d;%A};{t.hour}",
    "end_time;start_time": "{end};{t}",
    "loaded_at;time": "{end:%Y-%m-%d %H}:07:31;{t}",
    "time (UTC)": "{utc}",
    "time (UTC+2)": "{t}",
    "time;Time zone": "{utc};UTC",
    "time;utc_offset": "{t};+02:00",
    "Interval end": "{end}",
    "Date;Time Period Ending": "{t:%Y-%m-%d;%H}:59:00",
    "Date;Interval": "{t:%Y-%m-%d};{hour1:02}:00",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_time_is_read_however_it_is_spelt(files, spelling):
    assert files.counts(long("sensor;time;count", f"{{s}};{spelling};{{n}}")) == expected()


@pytest.mark.parametrize("header", SPLIT)
def test_a_time_is_read_however_it_is_split_over_columns(files, header):
    assert files.counts(wide(f"{header};A;B", f"{SPLIT[header]};{{a}};{{b}}")) == expected()
    assert files.counts(long(f"site;{header};n", f"{{s}};{SPLIT[header]};{{n}}")) == expected()


def hours_from(start, number):
    return [start + timedelta(hours=hour) for hour in range(number)]


def test_one_day_that_could_be_either_way_round_is_refused_until_a_flag_settles_it(files):
    times = hours_from(datetime(2024, 4, 3), 24)
    text = wide("time,A,B", "{t:%d/%m/%Y %H:%M},{a},{b}", times)
    assert "site.csv:2: the date '03/04/2024 00:00' is ambiguous" in files.refusal(text)
    assert "--day-first" in files.refusal(text)
    assert files.counts(text, date_order="day-first") == expected(times=times)
    assert ("A", "2024-03-04 00:00") in files.counts(text, date_order="month-first")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_run_of_days_settles_the_order_and_says_so(files, spelling):
    times = hours_from(datetime(2024, 4, 3), 48)
    text = wide("time,A,B", f"{{t:{spelling} %H:%M}},{{a}},{{b}}", times)
    assert files.counts(text) == expected(times=times)
    assert "days follow one another" in files.notes


def test_the_firsts_of_twelve_months_are_not_taken_for_twelve_days(files):
    months = [datetime(2024, month, 1) for month in range(1, 13)]
    assert "ambiguous" in files.refusal(wide("date,A,B", "{t:%d/%m/%Y},{a},{b}", months))


def test_a_days_file_takes_its_order_from_the_files_like_it(files):
    times = hours_from(datetime(2024, 5, 12), 48)
    for day in (0, 24):
        text = wide("time,A,B", "{t:%d/%m/%Y %H:%M},{a},{b}", times[day : day + 24])
        files.write(text, f"{day}.csv")
    assert files.counts() == expected(times=times)


def test_dates_that_contradict_each_other_or_the_flag_are_refused(files):
    text = "time,A\n13/05/2024 08:00,1\n05/14/2024 08:00,2\n"
    assert ":3: '05/14/2024 08:00' is not a day-first date" in files.refusal(text)
    assert ":2: '13/05/2024" in files.refusal(text, date_order="month-first")


def test_a_title_can_say_that_times_are_in_utc(files):
    assert files.counts("All times are UTC\n" + wide("time,A,B", "{utc},{a},{b}")) == expected()
    assert files.counts("Made at 08:00 UTC\n" + wide("time,A,B", "{t},{a},{b}")) == expected()


def test_local_times_need_a_zone(files):
    assert "--timezone" in files.refusal(wide("time,A,B", "{t},{a},{b}"), timezone=None)


def test_dates_that_run_from_six_to_six_are_put_right(files):
    times = hours_from(datetime(2024, 5, 13, 6), 72)
    rows = [f"{t - timedelta(hours=6):%F},{t:%H:%M},{count('A', t)}" for t in times]
    text = "\n".join(["date,hour,A", *rows])
    assert files.counts(text) == expected("A", times)
    assert "--day-starts-at 0" in files.notes
    assert ("A", "2024-05-13 00:00") in files.counts(text, day_starts_at=0)


def test_rows_that_run_backwards_keep_their_dates(files):
    text = wide("date,hour,A,B", "{t:%F,%H:%M},{a},{b}", HOURS[::-1])
    assert files.counts(text) == expected()


def test_a_date_that_stands_only_on_its_first_row_is_carried_down(files):
    rows = [f"{t.date() if t.hour == 0 else ''},{t:%H:%M},{count('A', t)}" for t in HOURS]
    assert files.counts("\n".join(["date,time,A", *rows])) == expected("A")


def test_times_of_day_take_their_date_from_a_title_a_name_or_a_flag(files):
    text = wide("time,A,B", "{t:%H:%M},{a},{b}")
    assert files.counts(f"Printed on:,20 June 2024\nSurvey of 13 May 2024\n{text}") == expected()
    assert files.counts(text, "site_20240513.csv") == expected()
    assert files.counts(text, date=date(2024, 5, 13)) == expected()
    assert "--date" in files.refusal(text)


def test_one_sensors_day_after_anothers_is_the_same_day(files):
    rows = [f"{s},{t:%H:%M},{count(s, t)}" for s in "AB" for t in HOURS[:24]]
    text = "\n".join(["site,time,count", *rows])
    assert files.counts(text, "2024-05-13.csv") == expected(times=HOURS[:24])


def test_minutes_under_an_unknown_heading_are_part_of_the_time(files):
    times = [HOURS[0] + timedelta(minutes=15 * n) for n in range(100)]
    text = long("site,date,hour,munud,count", "{s},{t:%F,%H,%M},{n}", times=times)
    assert files.counts(text) == expected(times=times)


def test_an_unreadable_time_of_day_does_not_become_part_of_the_name(files):
    text = long("site,date,cyfnod,count", "{s},{t:%F},awr {t.hour},{n}")
    assert "If it is the time of day" in files.refusal(text)


def test_a_flag_says_that_times_are_ends(files):
    assert files.counts(wide("time,A,B", "{end},{a},{b}"), times_mark="end") == expected()


def test_hours_from_one_are_moved_once_even_with_the_flag(files):
    rows = wide("date,hour,A,B", "{t:%F},{hour1},{a},{b}")
    columns = day_rows("site,date", [str(hour) for hour in range(1, 25)], "{s},{t:%F}")
    for text in (rows, columns):
        assert files.counts(text, times_mark="end") == expected()
        assert min(files.counts(text, times_mark="start")) == ("A", "2024-05-13 01:00")


AUTUMN = {
    "in the clock's order": "1:30=1 2:00=2 2:30=3 2:00=4 2:30=5 3:00=6",
    "sorted as text": "1:30=1 2:00=2 2:00=4 2:30=3 2:30=5 3:00=6",
    "newest first": "3:00=6 2:30=5 2:00=4 2:30=3 2:00=2 1:30=1",
    "all twice": "1:30=1 2:00=2 2:30=3 2:00=4 2:30=5 3:00=6 " * 2,
}


def on_day(day, cells):
    return "\n".join(["time,A", *(f"{day} {cell.replace('=', ',')}" for cell in cells.split())])


@pytest.mark.parametrize("order", AUTUMN)
def test_the_hour_that_comes_twice_keeps_both_passes(files, order):
    counts = files.read(on_day("2024-10-27", AUTUMN[order])).counts
    assert list(counts["count"]) == [1, 2, 3, 4, 5, 6]
    assert set(np.diff(counts["time_s"])) == {1800}


def test_a_repeated_file_does_not_invent_a_second_pass(files):
    counts = files.read(on_day("2024-10-27", "1:00=1 2:00=2 3:00=3 " * 2)).counts
    assert list(counts["count"]) == [1, 2, 3]


def test_a_reading_in_the_skipped_hour_is_dropped_with_a_word(files):
    counts = files.read(on_day("2024-03-31", "1:00=1 2:00=0 3:00=3")).counts
    assert list(counts["count"]) == [1, 3]
    assert "Dropped 1 reading in the hour that the clocks skipped (line 3)" in files.notes


def test_a_stray_bad_time_is_dropped_but_many_stop_the_reading(files):
    text = long("sensor,time,count", "{s},{t},{n}")
    assert len(files.counts(text.replace("05-13 07:00", "05-33 07:00", 1))) == 95
    assert "Dropped 1 row with no readable time" in files.notes
    assert ":50: '2024-05-34 00:00:00' is no time" in files.refusal(text.replace("-14 ", "-34 "))


def test_each_sensor_has_its_own_interval_and_may_change_it(files):
    quarters = [HOURS[-1] + timedelta(minutes=15 * n) for n in range(4, 100)]
    files.write(long("sensor,time,count", "{s},{t},{n}", "A", HOURS[:5] + HOURS[9:]), "1.csv")
    earlier = [time - timedelta(days=2) for time in HOURS]
    files.write(long("sensor,time,count", "{s},{t},{n}", "B", earlier + HOURS + quarters), "2.csv")
    assert list(files.read().counts["interval_s"]) == [3600] * (44 + 96) + [900] * 96
