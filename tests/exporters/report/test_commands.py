"""`kerbwatch report` and `replay --report`, as they are typed."""

import json
import shutil
from contextlib import closing
from math import inf

import pytest
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch.core.bundle import write_bundle
from kerbwatch.releases.folder import Installed, ReleaseFolder
from kerbwatch.store.files import FILE_NAME, open_database
from kerbwatch.store.store import Store
from kerbwatch_exporters.city.shares import City, Share, gateway_bundles
from tests.support.programs import kerbwatch
from tests.support.reports import alerts_in, evidence_in, features_in
from tests.support.scenario import alerts_of


def test_a_gateways_report_has_its_alerts_with_the_evidence_of_a_replay(site, scenario, tmp_path):
    daemon = site.daemon(**scenario.settings)
    daemon.start()
    site.sensors.publish(scenario.messages)
    daemon.wait_for(readings_stored=len(scenario.readings))
    site.wait_for_alerts(scenario.ids)
    live, replayed, copied, part = (tmp_path / f"{name}.html" for name in "abcd")
    config, models = ("--config", daemon.config), ("--models", scenario.models)

    kerbwatch("report", *config, "--out", live, "--geojson", live.with_suffix(".geojson"))
    episodes = {alert.episode for alert in scenario.alerts}
    assert set(alerts_in(live)) == episodes
    assert {found["properties"]["episode"] for found in features_in(live, "alert")} == episodes

    files = [tmp_path / "counts.csv", tmp_path / "fixes.csv"]
    for path in files:
        path.write_text(kerbwatch("export", *config, path.stem).stdout)
    printed = kerbwatch("replay", *files, *models, "--report", replayed).stdout
    raised = {json.loads(line)["data"]["episode"] for line in printed.splitlines()}
    assert set(alerts_in(replayed)) == raised and len(raised) == len(episodes)
    assert evidence_in(live, "flow_drop")["counts"]["estimate"]
    assert evidence_in(live, "bus_delay")["strips"]
    for kind in ("flow_drop", "bus_delay"):
        assert evidence_in(live, kind) == evidence_in(replayed, kind)

    daemon.stop()
    copy = ("--state-dir", shutil.copytree(daemon.state_dir, tmp_path / "copy #1?"))
    kerbwatch("report", *copy, *models, "--out", copied)
    assert alerts_in(copied) == alerts_in(live)

    # The closure lasts from 18:00 to 21:00 there, and the bus is held later.
    copy += ("--timezone", "Asia/Tokyo", "--out", part)
    kerbwatch("report", *copy, "--from", "2026-02-02T19:00", "--until", "2026-02-02T20:00")
    assert [kind for kind, _ in alerts_in(part).values()] == ["flow_drop"]
    assert "Mon 2 Feb 2026, 19:00 JST to Mon 2 Feb 2026, 20:00 JST" in part.read_text("utf-8")
    kerbwatch("report", *copy, "--from", "2026-02-03")
    assert alerts_in(part) == {}


def test_a_copied_folder_brings_its_pushed_bundle_and_needs_no_other_gateway(street, tmp_path):
    history, whole = street
    owners = {f"loop-{n}": "north" if n <= 3 else "south" for n in range(1, 10)}
    shares = {g: Share({s for s in owners if owners[s] == g}) for g in ("north", "south")}
    _, bundle = next(gateway_bundles(whole, City(shares, owners, [])))
    releases = ReleaseFolder(tmp_path)
    releases.record.promote(Installed("pushed", bundle="0" * 64))
    releases.save()
    write_bundle(bundle, releases.bundle_dir("0" * 64))
    counts = [r for r in history.readings() if owners.get(getattr(r, "sensor", "")) == "north"]
    with closing(open_database(tmp_path / FILE_NAME)) as db:
        store = Store(db)
        store.begin()
        store.readings.add("sensors/#", counts, -inf)
        for alert in alerts_of(counts, whole):
            store.add_alert(alert, "north", ())
        store.commit()
    page = tmp_path / "report.html"
    kerbwatch("report", "--state-dir", tmp_path, "--out", page)
    assert evidence_in(page, "flow_drop")["counts"]["estimate"]
    text = page.read_text("utf-8")
    assert "without the counts of peers at other gateways" in text and "loop-9" not in text


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("report", "Give --config, or --state-dir"),
        ("report --state-dir .", "holds no"),
        ("report --config missing.yaml", "missing.yaml"),
        ("replay counts.csv --report counts.csv", "one of the files being read"),
        ("replay counts.csv --report no/such.html", "no such folder"),
        ("replay counts.csv --report out --geojson ./out", "both --report and --geojson"),
    ],
)
def test_a_mistake_is_named_before_any_work(scenario, tmp_path, monkeypatch, arguments, told):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("precious")
    result = CliRunner().invoke(cli, [*arguments.split(), "--models", str(scenario.models)])
    assert result.exit_code == 2 and told in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
