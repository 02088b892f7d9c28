from datetime import timedelta
from itertools import pairwise
from math import isnan

import pytest

from kerbwatch_exporters.history.writer import csv_lines
from tests.support.tables import DAYS, HOURS, count, day_rows, expected, long, wide

LONG = {
    "SENSOR ,Time ,Count ": "{s},{t},{n}",
    "count,time,sensor": "{n},{t},{s}",
    "Site ID,Timestamp,Vehicle Count,Status": "{s},{t},{n},0",
    "Zählstelle;Zeitpunkt;Anzahl Fahrzeuge": "{s};{t};{n}",
    "Identifiant du compteur;Date et heure de comptage;Comptage horaire": "{s};{t};{n}",
    "id;fecha;tipo_elem;intensidad;carga;error;periodo_integracion": "{s};{t};URB;{n};{i};N;15",
    "地点,日時,交通量": "{s},{t},{n}",
    "synhwyrydd,amser,cyfrif": "{s},{t},{n}",
    "synhwyrydd,amser,cyfrif,tymheredd": "{s},{t},{n},1{t.hour}.25",
    ",detector,start,volume": "{i},{s},{t},{n}",
    "ID,Sensor_ID,Sensor_Name,Date_Time,Hourly_Counts": "{i},{s},Street {s},{t},{n}",
    "station|time|cars|lorries|all_motor_vehicles": "{s}|{t}|{i}|3|{n}",
    "Location\tTime\tFlow (veh/h)\tTemperature\tRain": "{s}\t{t}\t{n}\t{t.hour}\t0",
    "sensor time count": "{s}   {t:%FT%T}  {n}",
    '"sensor", "time", "count"': '"{s}", "{t}", "{n:,}"',
    "sensor;time;count": "{s};{t};{n},0",
    "Traffic report\nExported,2024-06-01\n\nsensor,time,count\n,,vehicles": "{s},{t},{n}",
    "Place,When,Traffic\nsensor,time,count": "{s},{t},{n}",
    "sensor,time,count\ntext,ISO 8601,vehicles": "{s},{t},{n}",
    "# A comment, with a comma\n# sensor,time,count": "{s},{t},{n}",
    "sep=;\nsensor;time;count;;": "{s};{t};{n};;",
    "": "{s},{t},{n}",
}
WIDE = {
    "time,A,B,Total": "{t},{a},{b},{total}",
    ",A,B": "{t},{a},{b}",
    "A,B,time": "{a},{b},{t}",
    "Nr.,Date,Weekday,Year,A,B,Comment": "{i},{t},{t:%a},2024,{a},{b},",
    "rhes,amser,blwyddyn,awr,A,B": "{i},{t},2024,{t.hour},{a},{b}",
    "time,A,A status,B,B status,Temp (°C)": "{t},{a},0,{b},1,{t.hour}",
    ",A,B\ntime,count,count": "{t},{a},{b}",
    "time,A,B\n,veh/h,veh/h": "{t},{a},{b}",
    "Site,12\nFrom,13/05/2024,To,14/05/2024\n\ntime,A,B": "{t},{a},{b}",
    "timestamp,A,B": "{unix},{a},{b}",
}
HEADINGS = [
    [f"{hour}:00" for hour in range(24)],
    [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)],
    [f"{hour + 1:02}:00" for hour in range(24)],
    [f"{time:%-I %p}" for time in HOURS[:24]],
    [f"{a:%-I:%M}-{b:%-I:%M%p}" for a, b in pairwise(HOURS[:25])],
    [f"{hour}-{hour + 1}" for hour in range(24)],
    [f"{hour}h" for hour in range(24)],
    [f"H{hour + 1:02}" for hour in range(24)],
    [f"hour_{hour}" for hour in range(24)],
    [f"{hour:02}00" for hour in range(24)],
    [f"KL_{hour:02}_{hour + 1:02}" for hour in range(24)],
    [str(hour) for hour in range(24)],
]


@pytest.mark.parametrize("header", LONG)
def test_long_files_are_read_whatever_their_headings(files, header):
    assert files.counts(long(header, LONG[header])) == expected()


@pytest.mark.parametrize("header", WIDE)
def test_wide_files_give_only_their_sensors(files, header):
    assert files.counts(wide(header, WIDE[header])) == expected()


@pytest.mark.parametrize("headings", HEADINGS, ids=lambda headings: headings[1])
def test_a_row_for_each_day_is_read_whatever_the_hours_are_called(files, headings):
    assert files.counts(day_rows("Site,Date", headings, "{s},{t:%d/%m/%Y}")) == expected()


def test_day_rows_may_have_their_date_in_parts_and_a_total(files):
    text = day_rows("safle;Jahr;Monat;Tag;Summe", HEADINGS[0], "{s};{t:%Y;%m;%d};99999", ";")
    assert files.counts(text) == expected()


def test_a_column_for_each_time_or_for_each_date_is_read(files):
    rows = [",".join([s, *(str(count(s, t)) for t in HOURS)]) for s in "AB"]
    assert files.counts("\n".join([",".join(["site", *map(str, HOURS)]), *rows])) == expected()
    hours = [
        f"{h}:00," + ",".join(str(count("A", d.replace(hour=h))) for d in DAYS) for h in range(24)
    ]
    text = "\n".join(["Time,Mon 13/05/2024,Tue 14/05/2024", *hours, "Total,1,2"])
    assert files.counts(text, "A.csv") == expected("A")


def test_a_short_day_whose_values_stand_side_by_side_is_spread_out(files):
    header = ",".join(["site", "date", *HEADINGS[0]])
    counts = files.counts(f"{header}\nA,2024-03-31,{','.join(map(str, range(100, 123)))},\n")
    assert [counts["A", f"2024-03-31 {hour}:00"] for hour in ("01", "03", "23")] == [101, 102, 122]


def test_sensors_numbered_like_hours_stay_sensors(files):
    header = ",".join(["time", *(str(number) for number in range(1, 25))])
    counts = files.counts(wide(header, "{t}" + ",{a}" * 24))
    assert counts == expected("A" * 24, names=[str(number) for number in range(1, 25)])


@pytest.mark.parametrize("names", [("007", "7"), ("NA", "null"), ("1e5", "1.10"), ("12", "13")])
def test_names_stay_as_they_are_written(files, names):
    assert files.counts(long("sensor,time,count", "{s},{t},{n}", names)) == expected(names)
    text = wide(f"time,{','.join(names)}", "{t},{a},{b}")
    assert files.counts(text) == expected(names=names)


def test_places_that_sound_like_other_things_are_sensors(files):
    names = ("Speed Street", "Station")
    assert files.counts(wide("time,Speed Street,Station", "{t},{a},{b}")) == expected(names=names)


@pytest.mark.parametrize(
    "names", [("D", "H"), ("X", "V"), ("N", "Point"), ("10-11-12", "10-11-13")]
)
def test_sensors_may_be_named_like_parts_of_a_time_or_a_place(files, names):
    text = wide(f"time,{','.join(names)}", "{t},{a},{b}")
    assert files.counts(text) == expected(names=names)


def test_a_title_names_a_lone_sensor_and_another_sites_table_is_refused(files):
    text = "Site:,A\n" + wide("time,count", "{t},{a}", HOURS[:24])
    assert files.counts(text) == expected("A", HOURS[:24])
    text += "Site:,B\n" + wide("time,count", "{t},{b}", HOURS[24:])
    assert "a second table starts here" in files.refusal(text)


def test_each_class_of_traffic_is_a_sensor_if_nothing_adds_them_up(files):
    text = wide("site,time,Cars,Trucks", "7,{t},{a},{b}")
    assert files.counts(text) == expected(names=("7 Cars", "7 Trucks"))


def test_numbered_sensors_are_found_under_an_unknown_heading(files):
    sensors = ("101", "102", "103")
    assert files.counts(long("rhif,amser,cyfrif", "{s},{t},{n}", sensors)) == expected(sensors)


def test_directions_of_one_site_are_sensors_of_their_own(files):
    want = expected(names=("7 A", "7 B"))
    assert files.counts(long("site,direction,time,count", "7,{s},{t},{n}")) == want
    assert files.counts(long("site,cyfeiriad,time,count", "7,{s},{t},{n}")) == want
    text = wide("site,time,In,Out", "7,{t},{a},{b}")
    assert files.counts(text) == expected(names=("7 In", "7 Out"))


def test_the_column_that_adds_up_the_others_is_the_count(files):
    text = wide("site,time,ceir,pob,loriau", "7,{t},{a},{total},{b}")
    assert files.counts(text)["7", "2024-05-13 00:00"] == count("A", HOURS[0]) + count(
        "B", HOURS[0]
    )


def test_two_columns_that_could_be_the_count_need_a_flag(files):
    text = wide("site,time,ceir,loriau", "7,{t},{a},{b}")
    assert '--column "count=' in files.refusal(text)
    assert files.counts(text, columns=(("count", "Ceir"),)) == expected("A", names="7")
    assert files.counts(text, columns=(("count", "4"),)) == expected("B", names="7")
    assert "Did you mean 'ceir'?" in files.refusal(text, columns=(("count", "ceirr"),))


def test_a_sensor_that_nothing_names_is_named_after_its_file(files):
    text = wide("time,count", "{t},{a}")
    assert files.counts(text, "A.csv") == expected("A")
    assert files.counts(text, sensor_name="A") == expected("A")


def test_total_rows_blank_rows_and_repeated_headings_are_no_readings(files):
    lines = long("sensor,time,count", "{s},{t},{n}").splitlines()
    lines[40:40] = ["", ",,", "   ", "sensor,time,count", f"Total,{HOURS[0]},5000"]
    assert files.counts("\n".join([*lines, "Total,,123456", "Source: the city"])) == expected()
    assert "Dropped 3 rows with no readable time" in files.notes


def test_a_total_row_may_add_up_the_hours_too(files):
    text = wide("Date,Hour,A,B", "{t:%F},{t.hour},{a},{b}")
    assert files.counts(text + "Total,552,9,9") == expected()


def test_ids_that_were_saved_as_floats_are_whole_again(files):
    sensors = ("12", "13")
    assert files.counts(long("sensor,time,count", "{s}.0,{t},{n}", sensors)) == expected(sensors)


def test_a_second_table_with_other_headings_is_refused(files):
    text = wide("time,A,B", "{t},{a},{b}", HOURS[:24]) + wide("time,B,C", "{t},{b},{a}", HOURS[24:])
    assert ":26: a second table starts here" in files.refusal(text)


def test_speed_and_occupancy_go_with_their_counts_in_kerbwatchs_units(files):
    text = long("Station,Time,Total Flow,Avg Occupancy,Avg Speed (mph)", "{s},{t},{n},0.125,50")
    assert files.read(text).counts.iloc[0].tolist()[-2:] == [12.5, 80.47]
    text = wide(",A,,B,\ntime,flow,speed,flow,speed", "{t},{a},41,{b},52")
    counts = files.read(text).counts
    assert counts.groupby("sensor")["speed_kmh"].first().to_dict() == {"A": 41, "B": 52}


def test_rows_of_other_measures_are_not_counts(files):
    text = long("sensor,time,variable,value", "{s},{t},flow,{n}\n{s},{t},speed,50")
    assert files.counts(text) == expected()


def test_repeats_are_kept_once_and_the_first_value_wins(files):
    text = long("sensor,time,count", "{s},{t},{n}\n{s},{t},{n}") + f"A,{HOURS[3]},1\n"
    assert files.counts(text) == expected()
    assert "Dropped 96 readings that came again" in files.notes
    assert "another value, as 'A' at 2024-05-13T01:00:00Z, line 194" in files.notes


def test_repeats_that_mostly_disagree_need_a_flag(files):
    text = long("sensor,time,count", "{s},{t},{n}\n{s},{t},1")
    assert "--repeats sum" in files.refusal(text)
    assert files.counts(text, repeats="first") == expected()
    assert files.counts(text, repeats="sum") == {key: n + 1 for key, n in expected().items()}


def test_files_of_different_sites_with_the_same_headings_need_a_flag(files):
    files.write(wide("time,In", "{t},{a}"), "A.csv")
    files.write(wide("time,In", "{t},{b}"), "B.csv")
    assert "--sensor-name '{file} {sensor}'" in files.refusal()
    assert files.counts(sensor_name="{file} {sensor}") == expected(names=("A In", "B In"))


@pytest.mark.parametrize("header", ["sensor,time,count,speed_kmh", "Site,Time,Remark,Avg Speed"])
def test_a_sensor_may_measure_speed_and_count_nothing(files, header):
    history = files.read(long(header, "{s},{t},,5{t.day}"))
    first = next(history.readings())
    assert (len(history), first.sensor, isnan(first.count), first.speed_kmh) == (96, "A", True, 513)
    assert files.read("".join(csv_lines(history, "counts"))).counts.equals(history.counts)


def test_a_file_of_speeds_joins_the_counts_of_its_sensors(files):
    files.write(long("sensor,time,speed_kmh", "{s},{t},50", "ABC"), "1.csv")
    files.write(long("sensor,time,count", "{s},{t},{n}"), "2.csv")
    counts = files.read().counts
    assert (len(counts), set(counts["speed_kmh"])) == (144, {50})
    assert counts["count"].dropna().tolist() == list(expected().values())


def test_speeds_at_odd_moments_are_single_vehicles(files):
    moments = [HOURS[8] + timedelta(seconds=n * n) for n in range(30)]
    assert "single vehicles" in files.refusal(wide("Time,Speed", "{t},4{t.second}", moments))
