import zipfile

import pytest

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.fit.buses.gtfs import read_shapes
from tests.support.bus_town import (
    BEND,
    CORNER,
    END,
    MIDDLE,
    OUT,
    START,
    TOWN,
    Wait,
    alerts_of,
    drive,
    episode,
    fit,
    story,
    timetable,
    via_middle,
)

SHAPES = {"out": OUT, "back": OUT[::-1], "short": OUT[:4]}
FEED = {
    "routes.txt": "route_id,route_short_name\n007,A\n",
    "trips.txt": "route_id,trip_id,direction_id,shape_id\n"
    "007,1,0,short\n007,2,0,out\n007,3,0,out\n007,4,1,back\n007,5,1,\n",
    # Out of order, and numbered so that text would sort wrongly.
    "shapes.txt": "shape_id,shape_pt_sequence,shape_pt_lat,shape_pt_lon\n"
    + "".join(
        "{},{},{},{}\n".format(name, 5 * number, *TOWN.lat_lon(place))
        for name, places in SHAPES.items()
        for number, place in reversed(list(enumerate(places)))
    ),
}


def folder(path, files=FEED):
    for name, text in files.items():
        (path / name).write_text(text)
    return path


def corners(feed, route="007"):
    shapes = read_shapes(feed, [route])[route]
    return [(s.direction, TOWN.position(s.lat, s.lon).round().tolist()) for s in shapes]


def test_shapes_come_in_order_and_the_most_used_first_by_id_or_short_name(tmp_path):
    expected = [("0", OUT), ("0", OUT[:4]), ("1", OUT[::-1])]
    assert corners(folder(tmp_path)) == corners(tmp_path, "A") == expected
    assert corners(tmp_path, "7") == []


def test_a_zip_with_a_folder_byte_order_marks_and_quotes_reads_the_same(tmp_path):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in FEED.items():
            rows = ('"' + line.replace(",", '", "') + '"' for line in text.splitlines())
            archive.writestr(f"google_transit/{name}", "\ufeff" + "\r\n".join(rows))
    assert corners(tmp_path / "feed.zip") == corners(folder(tmp_path))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("shapes.txt", None, "has no shapes.txt"),
        ("shapes.txt", "", "can't read shapes.txt"),
        ("trips.txt", "route_id,trip_id\n007,1\n", "no column shape_id"),
        ("shapes.txt", FEED["shapes.txt"] + "out,7,north,8\n", "'north' as its shape_pt_lat"),
        ("shapes.txt", FEED["shapes.txt"] + "out,7,0,0\n", "thousands of km"),
    ],
)
def test_a_broken_feed_is_refused_with_its_cause(tmp_path, name, text, cause):
    files = {key: value for key, value in (FEED | {name: text}).items() if value is not None}
    with pytest.raises(InputError, match=cause):
        corners(folder(tmp_path, files))


def test_a_file_that_is_no_zip_is_refused(tmp_path):
    with pytest.raises(InputError, match="zip file or the folder"):
        corners(folder(tmp_path) / "trips.txt")


@pytest.mark.parametrize("direction", ["0", "2", None])
def test_one_trip_and_a_feed_give_both_alerts_however_directions_are_named(tmp_path, direction):
    history = timetable(OUT, days=1, hours=(7,), direction=direction)
    bundle = fit(history, gtfs=folder(tmp_path)).bundle

    def told(script, **labels):
        return story(alerts_of(drive(script, direction=direction, **labels), bundle=bundle))

    assert told(OUT) == told([START, BEND, CORNER, Wait(700)]) == []
    assert told(via_middle(Wait(900))) == episode("bus_delay")
    assert told(via_middle(MIDDLE - 600, CORNER - 600)) == episode("bus_off_route")
    from_the_depot = [-3000 + 0j, *OUT]
    assert told(from_the_depot) == []
    assert told(from_the_depot, trip="2") == episode("bus_off_route")


def test_a_bus_that_is_signed_on_to_its_next_trip_must_join_the_route_anew(tmp_path):
    bundle = fit(drive(OUT), gtfs=folder(tmp_path)).bundle
    first = drive(OUT, trip="1")
    away = drive([END, END + 2000], first[-1].time_s + 15, trip="2")
    (opened,) = alerts_of(first, away, bundle=bundle)
    assert (opened.finding.details["trip"], opened.finding.severity) == ("2", "minor")


def test_a_standing_diversion_from_the_shape_is_learnt(tmp_path):
    diverted = [START, BEND, MIDDLE, MIDDLE + 600, CORNER + 600, END]
    bundle = fit(timetable(diverted, days=1), gtfs=folder(tmp_path)).bundle
    assert alerts_of(drive(diverted), bundle=bundle) == []


def test_a_route_that_the_feed_lacks_is_learnt_and_said_to_be(tmp_path):
    result = fit(timetable(OUT, days=1, route="B"), gtfs=folder(tmp_path))
    assert "has no shape for it" in result.skipped[0] and "learnt" in result.fitted[0]


@pytest.mark.parametrize("mark", [",", ".", "\xa0"])
def test_a_feed_that_a_spreadsheet_saved_keeps_its_points_in_order(tmp_path, mark):
    rows = (
        "out;{};{};{}".format(f"{400 * n:,}".replace(",", mark), *TOWN.lat_lon(place))
        for n, place in enumerate(OUT)
    )
    heading = "sep=;\nShape ID;shape_pt_sequence;shape_pt_lat;shape_pt_lon"
    folder(tmp_path, FEED | {"shapes.txt": "\n".join([heading, *rows])})
    assert corners(tmp_path) == [("0", OUT)]
