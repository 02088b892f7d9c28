import gzip
import io
import tarfile
import zipfile

import pytest
from google.protobuf.json_format import MessageToJson
from google.transit.gtfs_realtime_pb2 import FeedMessage

from kerbwatch.core.readings import Fix

START_S = 1_715_580_000


def snapshot(number):
    """Bus 7 reports at every other poll. Bus 8 has no time of its own, and bus 9 no position."""
    feed = FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": START_S + 30 * number})
    seven = {
        "vehicle": {"id": "7", "license_plate": "SECRET"},
        "position": {"latitude": 52.5, "longitude": 13.25, "speed": 10},
        "trip": {"route_id": "M1", "direction_id": 0, "trip_id": "t"},
        "timestamp": START_S + 60 * (number // 2),
    }
    feed.entity.add(id="a", vehicle=seven)
    feed.entity.add(id="8", vehicle={"position": {"latitude": 52.75, "longitude": 13.5}})
    feed.entity.add(id="9", vehicle={"timestamp": START_S})
    return feed


SNAPSHOTS = {f"05/13/{n:02}.pb": snapshot(n).SerializeToString() for n in range(20)}
FIXES = {Fix("7", START_S + 60 * n, 52.5, 13.25, 36, "M1", "0", "t") for n in range(10)} | {
    Fix("8", START_S + 30 * n, 52.75, 13.5) for n in range(20)
}


def zipped():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in SNAPSHOTS.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, content in SNAPSHOTS.items():
            entry = tarfile.TarInfo(f"./{name}")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


ARCHIVES = {
    "folder": SNAPSHOTS,
    "gzipped": {f"{name}.gz": gzip.compress(content) for name, content in SNAPSHOTS.items()},
    "no endings": {name.removesuffix(".pb"): content for name, content in SNAPSHOTS.items()},
    "zip": {"may.zip": zipped()},
    "tar": {"may.tar.gz": tarred()},
    "appended": {"may.pb": b"".join(SNAPSHOTS.values())},
    "json": {f"{n}.json": MessageToJson(snapshot(n)) for n in range(20)},
    "json lines": {
        "may.jsonl": "\n".join(MessageToJson(snapshot(n), indent=None) for n in range(20))
    },
}


@pytest.mark.parametrize("name", ARCHIVES)
def test_an_archive_gives_each_fix_once_in_kerbwatchs_units(files, name):
    for path, content in ARCHIVES[name].items():
        files.write(content, path)
    readings = list(files.read(timezone=None).readings())
    assert (set(readings), len(readings)) == (FIXES, 30)
    assert "SECRET" not in files.notes


def test_a_few_failed_polls_are_dropped_with_a_word_but_many_stop(files):
    for path, content in SNAPSHOTS.items():
        files.write(content, path)
    files.write("<html>Bad gateway</html>", "05/13/20.pb")
    files.write(SNAPSHOTS["05/13/00.pb"][:-3], "05/13/21.pb")
    assert set(files.read().readings()) == FIXES
    assert "Dropped 2 damaged snapshots" in files.notes
    files.write(b"", "05/13/22.pb")
    assert "20.pb: this is not a whole GTFS-Realtime message, nor are 2 more" in files.refusal()


def test_a_feed_of_trip_updates_is_refused_as_that(files):
    feed = FeedMessage(header={"gtfs_realtime_version": "2.0"})
    feed.entity.add(id="1", trip_update={"trip": {"trip_id": "t"}})
    assert "no vehicle positions" in files.refusal(feed.SerializeToString(), "updates.pb")
