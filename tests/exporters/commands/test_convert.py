from datetime import datetime, timedelta

import pytest
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch_exporters import read_history
from tests.support.programs import kerbwatch
from tests.support.tables import csv_text, traffic

WIDE = "Datum;=Nord;007\n03/04/2024 08:00;1.204;-1\n03/04/2024 09:00;980;12\n"
CLEAN = """\
sensor,time,count,occupancy_pct,speed_kmh
007,2024-04-03T07:00:00Z,12,,
'=Nord,2024-04-03T06:00:00Z,1204,,
'=Nord,2024-04-03T07:00:00Z,980,,
"""
FLAGS = ("--timezone", "Europe/Berlin", "--day-first")


def convert(*arguments, status=0):
    result = CliRunner().invoke(cli, ["convert", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


@pytest.fixture
def export(tmp_path):
    path = tmp_path / "export.csv"
    path.write_text(WIDE)
    return path


def test_convert_prints_the_clean_form_and_says_what_it_understood(export):
    done = convert(export, *FLAGS)
    assert done.stdout == CLEAN
    for told in ("wide", "3 counts from 2 sensors", "every 1 h", "2024-04-03 08:00", "Dropped 1"):
        assert told in done.stderr


def test_its_own_output_comes_through_a_pipe_unchanged():
    assert kerbwatch("convert", "/dev/stdin", input=CLEAN).stdout == CLEAN


def test_an_ambiguous_file_prints_no_data_and_names_the_flag(export):
    done = convert(export, "--timezone", "Europe/Berlin", status=2)
    assert (done.stdout, "--day-first or --month-first" in done.stderr) == ("", True)


def test_each_kind_can_go_to_a_file_but_never_over_one(export, tmp_path):
    (tmp_path / "rain.csv").write_text("time,rain_mm_per_h\n2024-04-03T06:00:00Z,1.5\n")
    arguments = (export, tmp_path / "rain.csv", *FLAGS)
    assert convert(*arguments, "--kind", "counts").stdout == CLEAN
    convert(*arguments, "--out", tmp_path / "clean")
    assert (tmp_path / "clean/counts.csv").read_text() == CLEAN
    assert (tmp_path / "clean/rain.csv").read_text() == (tmp_path / "rain.csv").read_text()
    assert "exists already" in convert(*arguments, "--out", tmp_path / "clean", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--timezone", "Berlin"], "such as Europe/Berlin"),
        (["--column", "colour=Nord"], "ROLE=HEADING"),
        (["--encoding", "klingon"], "is no encoding"),
        (["--encoding", "utf-16"], "is not all utf-16"),
        (["--sensor-name", "{site}"], "can be filled in"),
        (["--kind", "fixes"], "hold no fixes"),
        (["missing.csv"], "missing.csv: No such file"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(export, flags, cause):
    assert cause in convert(export, *FLAGS, *flags, status=2).stderr


def test_a_saved_layout_stands_in_for_the_flags_and_is_never_overwritten(export, tmp_path):
    layout = tmp_path / "layout.yaml"
    convert(export, *FLAGS, "--save-layout", layout)
    assert convert(export, "--layout", layout).stdout == CLEAN
    layout.write_text(layout.read_text().replace("day-first", "month-first"))
    assert "007,2024-03-04T08:00:00Z,12" in convert(export, "--layout", layout).stdout
    assert "exists already" in convert(export, *FLAGS, "--save-layout", layout, status=2).stderr
    assert "month-first" in layout.read_text()


def test_a_file_that_stops_leaves_a_draft_which_is_refused_until_it_is_settled(export, tmp_path):
    layout = tmp_path / "layout.yaml"
    convert(export, "--timezone", "Europe/Berlin", "--save-layout", layout, status=2)
    assert "# To settle:" in layout.read_text()
    assert "is a draft" in convert(export, "--layout", layout, status=2).stderr
    layout.write_text(layout.read_text().replace("  unsettled: true\n", ""))
    assert convert(export, "--layout", layout).stdout == CLEAN


@pytest.mark.slow
def test_a_bundle_keeps_its_layout_for_a_file_that_is_too_short_to_guess(tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return result

    times = [datetime(2024, 4, 8) + timedelta(hours=hour) for hour in range(24 * 29)]
    heading, *rows = csv_text(
        Zeit=[f"{t:%d/%m/%Y %R}" for t in times], Quay=traffic(times)
    ).splitlines()
    past, day, layout, bundle = (tmp_path / name for name in ("a.csv", "b.csv", "l.yaml", "models"))
    past.write_text("\n".join([heading, *rows[:-24]]))
    day.write_text("\n".join([heading, *rows[-24:]]))
    convert(past, "--timezone", "Europe/Berlin", "--save-layout", layout)
    run("fit", past, "--layout", layout, "--out", bundle)
    convert(day, "--timezone", "Europe/Berlin", status=2)
    assert "2024-05-06 00:00 to" in run("replay", day, "--models", bundle).stderr
    assert "Quay,2024-05-05T22:00:00Z" in convert(day, "--layout", bundle).stdout
    assert len(read_history(day, layout=bundle).counts) == 24
