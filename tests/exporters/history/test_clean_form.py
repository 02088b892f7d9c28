from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from kerbwatch.core import clean_form
from kerbwatch.core.readings import Count, Fix

TRICKY = ["=1+1", "'=1", "-5", "007", "NA", "Total", " a ", 'a"b', "a,b\n1,2", "e\u0301", "12.0"]
NAMES = st.sampled_from(TRICKY) | st.text(
    st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1, max_size=12
)
NUMBERS = st.sampled_from([-1.0, 1.234, 0.0]) | st.floats(allow_nan=False, allow_infinity=False)
TIMES = st.sampled_from([0.0, 1.715e9, 4.2e9]) | st.integers(0, 2 * 10**12).map(
    lambda ms: ms / 1000
)
reusing_the_folder = settings(suppress_health_check=list(HealthCheck))


def read_back(files, header, rows):
    return files.read("".join(clean_form.csv_lines(header, rows)), timezone=None)


def unique(*fields):
    return st.lists(st.tuples(NAMES, TIMES, *fields), min_size=1, unique_by=lambda row: row[:2])


@reusing_the_folder
@given(unique(NUMBERS, st.none() | NUMBERS, st.none() | NUMBERS))
def test_exported_counts_read_back_the_same(files, rows):
    counts = [*read_back(files, clean_form.COUNTS, rows).readings()]
    assert all(isinstance(count, Count) for count in counts)
    assert {(c.sensor, c.time_s, c.count, c.occupancy_pct, c.speed_kmh) for c in counts} == {*rows}


@reusing_the_folder
@given(unique(NUMBERS, NUMBERS, st.none() | NUMBERS, *[st.none() | NAMES] * 3))
def test_exported_fixes_read_back_the_same(files, rows):
    assert {*read_back(files, clean_form.FIXES, rows).readings()} == {Fix(*row) for row in rows}
