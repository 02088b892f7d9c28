import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import timedelta

import openpyxl
import pandas as pd
import pytest

from tests.support.tables import HOURS, count, expected, long, wide

TEXT = long("sensor,time,count", "{s},{t},{n}")
RECORDS = [{"sensor": s, "time": str(t), "count": count(s, t)} for s in "AB" for t in HOURS]


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet(zone):
    frame = pd.DataFrame(RECORDS).astype({"time": "datetime64[ns]", "sensor": "category"})
    return frame.assign(time=frame["time"].dt.tz_localize(zone)).set_index("time").to_parquet()


CONTAINERS = {
    "a.csv.gz": gzip.compress(TEXT.encode()),
    "gzip-by-another-name.csv": gzip.compress(TEXT.encode()),
    "a.csv.bz2": bz2.compress(TEXT.encode(), 1),
    "a.csv.xz": lzma.compress(TEXT.encode()),
    "a.zip": zipped(a_csv=TEXT, readme_pdf="%PDF"),
    "crlf.csv": TEXT.replace("\n", "\r\n"),
    "cr.csv": TEXT.replace("\n", "\r"),
    "bom.csv": TEXT.encode("utf-8-sig"),
    "unicode.txt": TEXT.replace(",", "\t").encode("utf-16"),
    "no-mark.txt": TEXT.encode("utf-16-le"),
    "a.jsonl": "\n".join(map(json.dumps, RECORDS)),
    "a.jsonl.gz": gzip.compress("\n".join(map(json.dumps, RECORDS)).encode()),
    "list.json": json.dumps(RECORDS, indent=1),
    "wrapped.json": json.dumps({"count": 96, "results": [{"fields": r} for r in RECORDS]}),
    "naive.parquet": parquet(None),
    "zoned.parquet": parquet("Europe/Berlin"),
    "long.xlsx": workbook(Data=[["sensor", "time", "count"], *(list(r.values()) for r in RECORDS)]),
    "sheet-for-each.xlsx": workbook(
        Notes=[["Counted by the city"]],
        **{s: [["Time", "Count"], *([t, count(s, t)] for t in HOURS)] for s in "AB"},
    ),
    "drifting.xlsx": workbook(
        Data=[
            ["Date", "Time", "A", "B"],
            *(
                [t.date(), (t + timedelta(milliseconds=3)).time(), count("A", t), count("B", t)]
                for t in HOURS
            ),
        ]
    ),
}
BROKEN = {
    "empty.csv": (b"", "is empty"),
    "headings.csv": ("sensor,time,count\n", "no rows of data"),
    "cut.csv.gz": (gzip.compress(TEXT.encode())[:-30], "cut short"),
    "cut.xlsx": (CONTAINERS["long.xlsx"][:-200], "cut short"),
    "cut.parquet": (CONTAINERS["naive.parquet"][:-20], "damaged"),
    "cut.jsonl": (CONTAINERS["a.jsonl"][:-9], ":96: this is not JSON"),
    "page.csv": ("<!DOCTYPE html><html>Not found</html>", "web page"),
    "picture.csv": (bytes(range(256)) * 9, "not a table"),
    "quote.csv": (TEXT.replace("\nB", '\n"B', 1), ":3: a quotation mark is not closed"),
    "words.csv": ("sensor,time,count\nA,2024-05-13 08:00,many\n", "'count' holds no numbers"),
    "name.csv": (TEXT.replace("\nB", "\n" + "B" * 300, 1), "a gateway would refuse"),
    "deep.json": ("[" * 100_000, "not a list of readings"),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_counts(files, name):
    assert files.counts(CONTAINERS[name], name) == expected()


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_file_is_refused_by_name_and_cause(files, name):
    content, cause = BROKEN[name]
    message = files.refusal(content, name)
    assert name in message
    assert cause in message


@pytest.mark.parametrize(
    ("encoding", "timezone", "names"),
    [
        ("cp1252", "Europe/Berlin", ("Côte-des-Neiges", "Große Straße")),
        ("cp1250", "Europe/Warsaw", ("Łódź", "Świętokrzyska")),
        ("cp1251", "Europe/Sofia", ("Шипка", "Дондуков")),
        ("cp932", "Asia/Tokyo", ("渋谷駅前", "新宿通り")),
    ],
)
def test_windows_encodings_give_the_right_names(files, encoding, timezone, names):
    content = wide(f"time,{','.join(names)}", "{t},{a},{b}").encode(encoding)
    assert files.counts(content, timezone=timezone) == expected(names=names)
    assert "--encoding" in files.notes
    assert files.counts(content, encoding=encoding) == expected(names=names)


def test_a_stored_number_with_three_decimals_is_not_thousands(files):
    content = workbook(Data=[["time", "A"], [HOURS[0], 1.234], [HOURS[1], 7]])
    assert list(files.counts(content, "a.xlsx").values()) == [1.234, 7]


def test_a_stray_cell_in_the_far_corner_is_refused_before_the_sheet_is_loaded(files):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer := io.BytesIO())
    assert "1,048,576 rows and 16,384 columns" in files.refusal(buffer.getvalue(), "a.xlsx")


def test_sheets_of_speeds_are_skipped_unless_they_are_asked_for(files):
    def rows(sensor):
        return [["time", sensor], *([t, count(sensor, t)] for t in HOURS)]

    content = workbook(Volume=rows("A"), Speed=rows("B"))
    assert files.counts(content, "a.xlsx") == expected("A")
    assert files.counts(content, "a.xlsx", sheets=("Speed",)) == expected("B")
    assert "no sheet 'Sped'" in files.refusal(content, "a.xlsx", sheets=("Sped",))


def test_a_folders_stray_files_are_skipped_with_a_word(files):
    files.write(TEXT, "2024/may.csv")
    strays = {
        "SOURCE.md": "# Counts",
        "readme.txt": "Counted by the city, in May 2024.\nAsk us for more.",
        "labels.csv": long("sensor,time,checked", "{s},{t},1"),
        "scores.csv": long("subject,time,detector,score,threshold", "{s},{t},trip,{n},3"),
        "holidays.csv": "date,name\n2024-05-09,Ascension\n",
    }
    for name, content in {**strays, ".DS_Store": "\0", "~$open.xlsx": "\0"}.items():
        files.write(content, name)
    assert files.counts() == expected()
    assert all(f"Skipped {files.folder / name}" in files.notes for name in strays)


def test_a_damaged_file_in_a_folder_is_not_skipped(files):
    files.write(TEXT)
    files.write(BROKEN["cut.csv.gz"][0], "cut.csv.gz")
    assert "cut short" in files.refusal()


@pytest.mark.parametrize("orient", ["split", "columns", "list"])
def test_json_that_is_stored_by_rows_or_by_columns_is_read(files, orient):
    frame = pd.DataFrame(RECORDS)
    text = json.dumps(frame.to_dict("list")) if orient == "list" else frame.to_json(orient=orient)
    assert files.counts(text, "a.json") == expected()


def test_rows_that_a_spreadsheet_kept_whole_in_one_cell_are_split(files):
    lines = long("site,time,count", "{s},{t},{n}").splitlines()
    assert files.counts("\n".join(f'"{line}"' for line in lines)) == expected()


def test_the_cell_in_which_a_file_is_cut_off_is_left_out(files):
    text = wide("time,A,B", "{t},{a},{b}", HOURS[:-1]) + f"{HOURS[-1]},1"
    assert files.counts(text) == expected(times=HOURS[:-1])
    assert "cut short" in files.notes
