"""`fit --gateways`: the list as people save it, and the bundles that come of it."""

import openpyxl
import pytest

from kerbwatch.buses.routes import load_routes
from kerbwatch.core.bundle import read_bundle
from kerbwatch.core.errors import InputError
from kerbwatch.counts.model import read_models
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.city.gateway_list import Entry, match_names, read_gateway_list
from kerbwatch_exporters.city.shares import lay_out_city
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.history.tables import combine
from kerbwatch_exporters.history.writer import write_history
from tests.support.programs import kerbwatch

NAMES = ["007", "Mill Road, east", "Süd 2", "loop-4"]
OWNERS = {"007": "north", "Mill Road, east": "north", "Süd 2": "south", "loop-4": "south"}
PLAIN = 'gateway,sensor\nnorth,007\nnorth,"Mill Road, east"\nsouth,Süd 2\nsouth,loop-4\n'


@pytest.fixture(scope="module")
def history():
    loops = simulate.simulate_loops(sensors=4, days=1)
    loops.counts["sensor"] = loops.counts["sensor"].cat.rename_categories(NAMES)
    return combine([loops, *(simulate.simulate_buses(days=1, route=name) for name in "78")])


def city_of(content, history, folder, encoding="utf-8"):
    (folder / "list.csv").write_bytes(content.encode(encoding))
    return lay_out_city(read_gateway_list(folder / "list.csv"), history)


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace("\n", "\r\n"), "utf-16"),
        (
            "Poles, March\n\nDetector ID;Street;Gateway name\n7;a;north\nMill Road, east;b;north\n"
            ";;\n Süd 2 ;c;south\nLOOP-4;d;south\nspare;e;\n",
            "cp1252",
        ),
        ('Gateway,Sensors\nnorth,"007; Mill Road, east"\nsouth,"Süd 2, loop-4"\n', "utf-8-sig"),
        ('gateway,sensors\nnorth,7.0,"Mill Road, east"\nsouth,Süd 2,loop-4\n', "utf-8"),
        ("gateway\tsensor 1\tsensor 2\nnorth\t007\tMill Road, east\nsouth\tSüd 2\tloop-4", "utf-8"),
        ('gateway,sensor\nnorth,007\n,"Mill Road, east"\nsouth,Süd 2\n,loop-4\n', "utf-8"),
        (PLAIN + "# retired,007\ngateway,sensor\nsouth,loop-4\nTotal,4\n", "utf-8"),
    ],
    ids=["plain", "utf-16", "sites", "lists", "run-on", "wide", "merged", "comments"],
)
def test_a_list_is_read_as_people_save_it(tmp_path, history, content, encoding):
    assert city_of(content, history, tmp_path, encoding).owners == OWNERS


def test_a_new_name_is_not_taken_for_a_list_of_known_ones():
    entries = [Entry("", "north", text) for text in ("Quay 2", "1,204", "1,2", "1 2", "2;new")]
    names = [entry.text for entry in match_names(entries, ["1", "2", "1204"])]
    assert names == ["Quay 2", "1204", "1", "2", "1", "2", "2", "new"]


def test_a_workbook_may_give_sensors_and_routes_on_different_sheets(tmp_path, history):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the gateways"])
    for title, rows in (
        ("Loops", [("Gateway", "Sensor"), ("north", 7), ("north", "gone")]),
        ("Buses", [("Gateway", "Routes"), ("north", 7), ("depot", "*")]),
    ):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "list.xlsx")
    city = lay_out_city(read_gateway_list(tmp_path / "list.xlsx"), history)
    assert city.shares["north"].sensors == {"007", "gone"}
    assert (city.shares["north"].routes, city.shares["depot"].routes) == ({"7"}, {"7", "8"})
    assert "loop-4" in city.skipped[0] and "no history: 'gone'" in city.skipped[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("north,007\nsouth,loop-4\n", "Head its columns `gateway`, `sensor`"),
        (PLAIN + "south,7\n", r"list.csv:6: sensor '007' is given to south here, .*list.csv:2"),
        (PLAIN + "../up,x\n", "list.csv:6: '../up' can't be a gateway's name"),
        (PLAIN + "North,x\n", "differ only in capitals"),
        (PLAIN + "north.,x\n", "differ only in capitals or such"),
        ("sensors,gateway\n007,loop-4,north\n", "list.csv:2: the row has more cells"),
        ("gateway,sensor\nnorth,elsewhere\n", "none of its sensors or routes is in the history"),
    ],
)
def test_a_list_that_is_unclear_is_refused_with_its_line(tmp_path, history, content, message):
    with pytest.raises(InputError, match=message):
        city_of(content, history, tmp_path)


def test_each_gateway_gets_its_own_models_and_is_sent_what_it_needs(tmp_path):
    buses = [simulate.simulate_buses(days=7, trips_per_day=4, period_s=30, route=r) for r in "78"]
    loops = simulate.simulate_loops(sensors=31, days=8, interval_s=3600)
    files = write_history(combine([loops, *buses]), tmp_path)
    rows = "".join(f"pole-{n % 15},loop-{n},\n" for n in range(1, 31))
    (tmp_path / "list.csv").write_text(f"gateway,sensor,route\n{rows}depot,,7\n")
    out = tmp_path / "models"
    options = "--timezone", "UTC", "--gateways", tmp_path / "list.csv", "--out"
    done = kerbwatch("fit", *files, *options, out)
    assert "Sensors that no gateway has: 'loop-31'" in done.stdout

    bundles = {folder.name: read_bundle(folder) for folder in out.iterdir() if folder.is_dir()}
    plans = {name: read_plan(bundle) for name, bundle in bundles.items()}
    assert len(plans) == 16 and list(load_routes(bundles["depot"])) == ["7"]
    assert not plans["depot"].needs and not load_routes(bundles["pole-1"])
    acl = (out / "peers.acl").read_text()
    for name, plan in plans.items():
        Pipeline(bundles[name], Settings())
        sensors = read_models(bundles[name])[0].sensors
        assert len(sensors) < 30
        needed = {sensor for some in plan.needs.values() for sensor in some}
        assert needed == {sensor.id for sensor in sensors if sensor.foreign}
        asked = {sensor for other in plans.values() for sensor in other.needs.get(name, ())}
        assert set(plan.shares) == asked
        lines = "".join(f"topic read kerbwatch/{peer}/counts\n" for peer in plan.needs)
        assert not plan.needs or f"user {name}\n{lines}" in acl

    done = kerbwatch("fit", *files, *options, out / "depot", status=2)
    assert "give another name" in done.stderr
