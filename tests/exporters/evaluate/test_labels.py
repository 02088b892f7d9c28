"""Labels are read as people save them, and bad ones are refused with their line."""

from datetime import datetime

import pandas as pd
import pytest

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.evaluate.label_columns import LabelOptions
from kerbwatch_exporters.evaluate.labels import Names, read_labels
from kerbwatch_exporters.history.options import ReadOptions

ZONE = "Europe/Berlin"
NAMES = Names({"a1", "b2", "0185", "2852"}, {"a1": "Mill Road"})
EVENT = [("a1", "03-13 08:00", "03-13 09:30")]


def local(time_s):
    return pd.Timestamp(round(time_s), unit="s", tz=ZONE).strftime("%m-%d %H:%M")


def anomalies_in(path, date_order=None, **options):
    reading = ReadOptions(timezone=ZONE, date_order=date_order)
    rows = read_labels(path, NAMES, reading, LabelOptions(**options)).rows
    return [(r.subject, local(r.start_s), local(r.end_s)) for r in rows.itertuples() if r.anomalous]


@pytest.fixture
def anomalies(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "labels.csv").write_text(text, encoding)
        return anomalies_in(tmp_path / "labels.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "sensor,start,end\na1,2026-03-13T08:00,2026-03-13T09:30",
        "sensor,start,end\na1,2026-03-13T07:00Z,2026-03-13T08:30Z",
        "sensor,start (UTC),end (UTC)\na1,2026-03-13 07:00,2026-03-13 08:30",
        "sensor,start,end\na1,1773385200,1773390600",
        "sensor,start,end\na1,46094.333333,46094.395833",
        "Site,From,To,What\nA1,3/13/2026 8:00 AM,3/13/2026 9:30 AM,crash",
        "Zählstelle;Beginn;Ende\r\nMill Road;13.03.2026 08:00;13.03.2026 09:30\r\n",
        "sensor,date,start,end\na1,2026-03-13,08:00,09:30",
        "sensor,date,time\na1,2026-03-13,08:00-09:30",
        "sensor,start_date,start_time,end_date,end_time\na1,2026-03-13,08:00,2026-03-13,09:30",
        "sensor,start,duration_min\na1,2026-03-13 08:00,90",
        "sensor,start,duration\na1,2026-03-13 08:00,1:30",
        "event_id,sensor,lane,start,end,severity\n1,a1,0,2026-03-13 08:00,2026-03-13 09:30,0",
        "Event,Sensor,Start,End,Injuries\n7,a1,2026-03-13 08:00,2026-03-13 09:30,no",
        "where,opened,cleared,assigned to\na1,2026-03-13 08:00,2026-03-13 09:30,Kim",
        "Incidents\n\nsensor,start,end\na1,2026-03-13 08:00,2026-03-13 09:30\n\nSource: the log\n",
        "sensor,start,end,confirmed\na1,2026-03-13 08:00,2026-03-13 09:30,yes\n"
        "b2,2026-03-14 08:00,2026-03-14 09:30,no",
        '[{"sensor": "a1", "start": "2026-03-13T08:00", "end": "2026-03-13T09:30"}]',
    ],
)
def test_an_event_reads_the_same_however_it_is_written(anomalies, text):
    assert anomalies(text) == EVENT


def test_a_workbook_or_utf_16_reads_as_the_plain_file(anomalies, tmp_path):
    times = {"start": [datetime(2026, 3, 13, 8)], "end": [datetime(2026, 3, 13, 9, 30)]}
    pd.DataFrame({"sensor": ["a1"], **times}).to_excel(tmp_path / "log.xlsx", index=False)
    assert anomalies_in(tmp_path / "log.xlsx") == EVENT
    assert anomalies("sensor\tstart\tend\na1\t2026-03-13 8:00\t2026-03-13 9:30", "utf-16") == EVENT


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("date,name\n2026-03-13,Fair", "03-13 00:00", "03-14 00:00"),
        ("start,end\n2026-03-13,2026-03-15", "03-13 00:00", "03-16 00:00"),
        ("start,end\n2026-03-13T00:00,2026-03-15T00:00", "03-13 00:00", "03-15 00:00"),
        ("sensor,date,from,to\nall,2026-03-13,22:00,02:00", "03-13 22:00", "03-14 02:00"),
        ("sensor,start,end\n,2026-03-29 02:30,2026-03-29 05:00", "03-29 03:00", "03-29 05:00"),
    ],
)
def test_an_event_with_no_sensor_is_for_every_one(anomalies, text, start, end):
    assert anomalies(text) == [("*", start, end)]


@pytest.mark.parametrize(
    ("cell", "ids"),
    [("185", ["0185"]), ("2852.0", ["2852"]), ("2,852", ["2852"]), ("a1; b2", ["a1", "b2"])],
)
def test_ids_survive_a_spreadsheet(anomalies, cell, ids):
    found = anomalies(f'sensor,start,end\n"{cell}",2026-03-13 08:00,2026-03-13 09:30')
    assert [subject for subject, *_ in found] == ids


@pytest.mark.parametrize(
    "text",
    [
        "sensor,time\na1,2026-03-13 08:15",
        "sensor,time,count,label\na1,2026-03-13 08:00,1,0\na1,2026-03-13 08:15,0,1",
        "sensor,time,odd\na1,2026-03-13 08:00,FALSE\na1,2026-03-13 08:15,TRUE",
        "sensor,date,time,anomaly\na1,2026-03-13,08:00,\na1,2026-03-13,08:15,x",
        "time,a1,b2\n2026-03-13 08:00,0,0\n2026-03-13 08:15,1,0",
    ],
)
def test_a_flag_reads_the_same_however_it_is_written(anomalies, text):
    assert anomalies(text) == [("a1", "03-13 08:15", "03-13 08:15")]


def test_a_list_of_trip_numbers_needs_no_other_column(tmp_path):
    (tmp_path / "trips.csv").write_text("Trip ID\n691\n702\n")
    labels = read_labels(tmp_path / "trips.csv", NAMES, ReadOptions(timezone=ZONE), LabelOptions())
    assert labels.rows["trip"].tolist() == ["691", "702"]


def test_several_peoples_flags_are_combined_as_asked(anomalies):
    text = "sensor,time,kim,lee\n" + "".join(
        f"a1,2026-03-13 0{hour}:00,{flags}\n" for hour, flags in enumerate(["1,1", "1,0", "0,1"], 1)
    )
    assert len(anomalies(text)) == 1
    assert len(anomalies(text, agree="any")) == 3
    assert [row[1] for row in anomalies(text, flag_columns=("Lee",))] == [
        "03-13 01:00",
        "03-13 03:00",
    ]


def test_flags_in_the_users_own_words_are_named_with_anomalous(anomalies):
    text = "sensor,time,state\na1,2026-03-13 08:00,normal\nb2,2026-03-13 08:00,Closed"
    with pytest.raises(InputError, match=r"labels.csv:3: 'Closed' .* --anomalous"):
        anomalies(text)
    assert [subject for subject, *_ in anomalies(text, anomalous=("closed",))] == ["b2"]


def test_an_ambiguous_date_is_refused_until_its_order_is_given(anomalies):
    text = "sensor,start,end\na1,03/04/2026 08:00,03/04/2026 09:00"
    with pytest.raises(InputError, match="--day-first"):
        anomalies(text)
    assert anomalies(text, date_order="day-first") == [("a1", "04-03 08:00", "04-03 09:00")]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b2,2026-03-14 09:00,2026-03-14 08:00,1", ":4: .* is before the event's start"),
        ("b2,2026-03-14 09:00,,1", ":4: 'end' is empty"),
        ("b2,yesterday,2026-03-14 08:00,1", ":4: 'yesterday' in 'start' is no date"),
        ("b2,2026-02-30 08:00,2026-03-14 08:00,1", ":4: .* is no date"),
        ("b2,2026-03-14 08:00,2026-03-14 09:00,maybe", ":4: 'maybe' in 'anomaly' is no flag"),
        ("b2,2026-03-14 08:00,2026-03-14 09:00,-1", ":4: '-1' in 'anomaly' is no flag"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(anomalies, row, message):
    good = "a1,2026-03-13 08:00,2026-03-13 09:30,1\n"
    with pytest.raises(InputError, match=message):
        anomalies(f"sensor,start,end,anomaly\n{good * 2}{row}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sensor,start,end\n", "no rows of labels"),
        ("sensor,what\na1,crash", "no column holds a date"),
        ("a1,2026-03-13 08:00,2026-03-13 09:30", "no headings"),
        ("sensor,start,end\na1,2026-03-13 08:00,ongoing", "'ongoing' in 'end' is no time"),
        ("sensor,t0,t1\na1,2026-03-13 08:00,2026-03-13 09:30", "`start` and `end`"),
        ("sensor,start,duration\na1,2026-03-13 08:00,90", "has no unit"),
    ],
)
def test_a_file_that_cannot_be_understood_says_why(anomalies, text, message):
    with pytest.raises(InputError, match=message):
        anomalies(text)
