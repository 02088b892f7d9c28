import pytest

from tests.support.tables import HOURS


def column(*cells, separator=";"):
    rows = (
        f'A{separator}{time}{separator}"{cell}"' for time, cell in zip(HOURS, cells, strict=False)
    )
    return "\n".join([separator.join(["sensor", "time", "count"]), *rows])


@pytest.mark.parametrize(
    "cell",
    ["1,234", "1.234", "1 234", "1\xa0234", "1'234", "1.234,0", "1,234.0", "1.234e3", "+1234"],
)
def test_thousands_are_read_with_any_mark(files, cell):
    assert list(files.counts(column("12", cell, "987")).values()) == [12, 1234, 987]


def test_three_decimals_are_decimals_where_other_counts_show_it(files):
    assert list(files.counts(column("12,5", "1,234")).values()) == [12.5, 1.234]
    assert list(files.counts(column("12.000", "7.000")).values()) == [12, 7]


def test_a_mark_that_could_be_either_needs_a_flag(files):
    text = column("1.234", "2.345")
    assert "--decimal" in files.refusal(text)
    assert list(files.counts(text, decimal="comma").values()) == [1234, 2345]
    assert list(files.counts(text, decimal="point").values()) == [1.234, 2.345]


@pytest.mark.parametrize(
    "cell",
    ["", "-1", "-1.0", "-999", "undefined", "NaN", "n/a", "NULL", "-", "#DIV/0!", "inf", "k.A."],
)
def test_marks_for_a_missing_value_are_no_readings(files, cell):
    assert list(files.counts(column("0", cell, "5")).values()) == [0, 5]
    assert "Dropped 1 value marked as missing or left empty (line 3)" in files.notes


def test_an_impossible_count_is_kept_unless_it_is_said_to_be_missing(files):
    text = column("4", "-727", "65535")
    assert list(files.counts(text).values()) == [4, -727, 65535]
    assert list(files.counts(text, missing=("65535",)).values()) == [4, -727]


def test_a_cell_that_is_no_number_is_named(files):
    assert list(files.counts(column("about 12", "4", "5")).values()) == [4, 5]
    assert "'about 12' in 'count', line 2" in files.notes


def test_a_thousands_comma_that_splits_a_cell_is_refused(files):
    text = column("12", "1,234", "5", separator=",").replace('"', "")
    assert ":3: the row has more cells than there are headings" in files.refusal(text)
