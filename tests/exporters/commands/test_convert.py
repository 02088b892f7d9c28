import pytest
from click.testing import CliRunner

from kerbwatch.cli import cli
from tests.support.programs import kerbwatch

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
