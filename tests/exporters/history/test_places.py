from datetime import datetime, timedelta

import pytest

from kerbwatch.core.readings import Fix, Rain
from kerbwatch_exporters.history.writer import csv_lines
from tests.support.tables import expected, long, wide

START = datetime(2024, 5, 13, 8)
START_S = 1_715_580_000


def fixes(header, row):
    rows = (
        row.format(
            bus=bus,
            t=START + timedelta(seconds=30 * n),
            unix=START_S + 30 * n,
            lat=f"{52.51234 + n / 1000 + int(bus) / 100:.5f}",
            lon=f"{13.41234 + n / 1000:.5f}",
        )
        for n in range(20)
        for bus in ("007", "8")
    )
    return "\n".join([header, *rows])


FIXES = {
    "vehicle,time,lat,lon,speed_kmh,route": "{bus},{t},{lat},{lon},36,M1",
    "Vehicle ID,Timestamp,Latitude,Longitude,Speed (m/s),Route ID": (
        "{bus},{unix},{lat},{lon},10,M1"
    ),
    "Fahrzeug;Datum;Uhrzeit;Länge;Breite;Geschwindigkeit;Linie": (
        "{bus};{t:%d.%m.%Y;%T};{lon};{lat};36,0;M1"
    ),
    "cerbyd,amser,lat,lng,km/h,line": "{bus},{t},{lat},{lon},36,M1",
    "bus,time,geometry,speed,line": "{bus},{t},POINT ({lon} {lat}),36,M1",
    "bus,time,location,speed,line,passengers": '{bus},{t},"{lat}, {lon}",36,M1,4',
    "vehicle.id,trip.start_date,trip.start_time,timestamp,position.latitude,position.longitude,"
    "speed,trip.route_id": "{bus},20240513,07:50:00,{unix},{lat},{lon},36,M1",
}


@pytest.mark.parametrize("header", FIXES)
def test_fixes_are_read_whatever_their_headings(files, header):
    history = files.read(fixes(header, FIXES[header]))
    assert len(history) == len(history.fixes) == 40
    assert next(history.readings()) == Fix("007", START_S, 52.58234, 13.41234, 36, "M1")


def test_a_trip_stands_in_for_an_empty_vehicle(files):
    text = fixes("vehicle,time,lat,lon,trip", "{bus},{t},{lat},{lon},t{bus}").replace("\n8,", "\n,")
    assert list(files.read(text).fixes["vehicle"].unique()) == ["007", "t8"]


def test_coordinates_under_unknown_headings_need_a_flag(files):
    text = fixes("cerbyd,amser,lledred,hydred", "{bus},{t},{lat},{lon}")
    assert "--column lat=HEADING" in files.refusal(text)
    assert len(files.read(text, columns=(("lat", "lledred"), ("lon", "hydred"))).fixes) == 40


def test_a_national_grid_is_refused(files):
    assert "WGS 84" in files.refusal(fixes("bus,time,lat,lon", "{bus},{t},58{lat},3{lon}"))


def test_counts_that_say_where_they_are_give_sites_too(files):
    text = long("site,time,volume,latitude,longitude", "{s},{t},{n},52.51234,13.41234")
    assert files.counts(text) == expected()
    assert files.read(text).sites[["sensor", "lat"]].values.tolist() == [
        ["A", 52.51234],
        ["B", 52.51234],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "sensor,name,lat,lon\n007,Mill Road,52.5,13.4\n8,High St,52.6,13.5\n9,Quay,52.7,13.6",
        "Sites\n\nID;Bezeichnung;Breitengrad;Längengrad\n007;Mill Road;52,5;13,4\n"
        "8;High St;52,6;13,5\nSumme;;105,1;26,9",
        "sensor_id,sensor_name,installed,latitude,longitude\n007,Mill Road,2019-03-01,52.5,13.4\n"
        "8,High St,2020-01-17,52.6,13.5\n9,Quay,2021-05-05,52.7,13.6",
    ],
)
def test_a_list_of_sites_is_read(files, text):
    assert files.read(text).sites.iloc[0].tolist() == ["007", "Mill Road", 52.5, 13.4]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time,rain_mm_per_h", "5.08"),
        ("Time,Precipitation (mm),Temperature", "1.27,14"),
        ("Time,Rain (inches)", "0.05"),
        ("Zeit,Niederschlag,Qualität", "1.27,3"),
    ],
)
def test_rain_becomes_millimetres_an_hour(files, header, cell):
    quarters = [START + timedelta(minutes=15 * n) for n in range(8)]
    history = files.read(wide(header, f"{{t}},{cell}", quarters))
    assert len(history) == 8
    assert next(history.readings()) == Rain(START_S, 5.08)


def test_sites_may_say_where_on_a_road_they_are_with_or_without_coordinates(files):
    files.write("Sensor,Road,Position (m),Lane\nA,I5-N,1200,1\nB,I5-N,1200 m,2\n", "a.csv")
    files.write("sensor,name,lat,lon\nC,Quay,52.7,13.6\n", "b.csv")
    assert "".join(csv_lines(files.read(), "sites")).splitlines() == [
        "sensor,name,lat,lon,road,position_m,lane",
        "A,,,,I5-N,1200,1",
        "B,,,,I5-N,1200,2",
        "C,Quay,52.7,13.6,,,",
    ]
