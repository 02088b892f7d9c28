"""Who the desk answers, and the options that it refuses."""

import json
from contextlib import closing

import pytest
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch_exporters.desk.access import Access, read_logins
from kerbwatch_exporters.desk.ground import read_ground
from tests.support.desk import Bench
from tests.support.events import episode

LOGINS = {"Zoë": "correct horse battery", "feeds": "for the feeds alone"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "127.0.0.1:8470", "Origin": "http://127.0.0.1:8470"}, 200),
        ({"Host": "[::1]:8470"}, 200),
        ({"Host": "other.example"}, 400),
        ({"Host": "localhost.other.example"}, 400),
        ({"Host": "other.example@localhost"}, 400),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://localhost:9"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_another_sites_name_or_page_neither_reads_nor_acts(desk, headers, status):
    desk.hear(*episode("a"))
    path = f"/api/incidents/{desk.incidents()[0]['id']}"
    assert desk.client.get(path, headers=headers).status_code == status
    action = {"action": "acknowledge"}
    assert desk.client.post(path, json=action, headers=headers).status_code == status
    assert desk.client.post(path, data=json.dumps(action), mimetype="text/plain").status_code == 415
    assert len(desk.get(path)["log"]) == (status == 200)


def test_with_logins_every_route_needs_one_and_actions_bear_its_name(tmp_path):
    access = Access("0.0.0.0", "https://desk.example", LOGINS)
    with closing(Bench(tmp_path, access)) as desk:
        desk.hear(*episode("a"))
        get, zoe, feeds = desk.client.get, *LOGINS.items()
        for rule in desk.client.application.url_map.iter_rules():
            for auth in None, ("Zoë", "wrong"), ("nobody", ""):
                assert get(rule.rule, auth=auth).status_code == 401
        assert get("/feeds/cifs.xml", auth=feeds).status_code == 200
        assert get("/api/incidents", auth=feeds).status_code == 403
        (incident,) = get("/api/incidents", auth=zoe, headers={"Host": "192.0.2.7:8470"}).json
        done = desk.client.post(
            f"/api/incidents/{incident['id']}",
            json={"action": "acknowledge", "who": "somebody else"},
            auth=zoe,
            headers={"Host": "desk.example", "Origin": "https://desk.example"},
        )
        assert done.json["acknowledged_by"] == "Zoë"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_logins_are_read_as_editors_save_them(tmp_path, encoding):
    text = "# Operators\r\n\r\n" + "".join(f"{name}: {word} \r\n" for name, word in LOGINS.items())
    (tmp_path / "logins").write_bytes(text.encode(encoding))
    assert read_logins(tmp_path / "logins") == LOGINS


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--host", "0.0.0.0"], "needs a login"),
        (["--host", ""], "needs a login"),
        (["--public-url", "https://desk.example"], "needs a login"),
        (["--public-url", "desk.example"], "--public-url"),
        (["--logins", "file"], "file:1"),
        (["--logins", "absent"], "absent"),
        (["--notify-file", "file"], "file:1"),
        (["--streets", "file"], "GeoJSON"),
        (["--timezone", "Mars"], "time zone"),
    ],
)
def test_a_bad_or_unsafe_option_stops_it_before_it_listens(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("ana:short\n")
    monkeypatch.setattr("kerbwatch_exporters.desk.service.listen", pytest.fail)
    done = CliRunner().invoke(cli, ["desk", "--broker=mqtt://127.0.0.1:1", "--state-dir=d", *flags])
    assert done.exit_code == 2 and cause in done.stderr and "short" not in done.stderr


def test_streets_are_the_lines_and_rings_of_any_geojson(tmp_path):
    line = [[174.7, -36.8], [174.8, -36.9, 12.0]]
    shapes = {"LineString": line, "MultiPolygon": [[line]], "MultiPoint": line}
    features = [{"geometry": {"type": t, "coordinates": c}} for t, c in shapes.items()]
    (tmp_path / "streets").write_text(json.dumps({"features": [*features, {"geometry": None}]}))
    assert read_ground([], tmp_path / "streets").streets == [[(-36.8, 174.7), (-36.9, 174.8)]] * 2
