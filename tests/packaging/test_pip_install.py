"""From a wheel and from a git URL, with and without the `fit` extra, it does its job."""

import json

import pytest

from kerbwatch_exporters.history.writer import write_history
from tests.support.installs import ROOT, build_wheel, install, pip, run
from tests.support.programs import kerbwatch, need_program

pytestmark = pytest.mark.timeout(1200)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("dist"))


@pytest.fixture(params=["wheel", "git"])
def url(request, wheel):
    if request.param == "wheel":
        return wheel.as_uri()
    need_program("git")
    return f"git+file://localhost{ROOT}"  # An older pip wants a host.


def test_a_gateway_install_raises_the_alerts_and_says_what_it_lacks(site, scenario, tmp_path, url):
    command = install(tmp_path / "venv", f"kerbwatch @ {url}")
    assert "pandas" not in run(tmp_path / "venv/bin/pip", "freeze")
    daemon = site.daemon(command=command, **scenario.settings)
    daemon.start(cwd=tmp_path)
    site.sensors.publish(scenario.messages)
    scenario.check_nothing_lost(site, daemon)
    for name in ("check", "status"):
        kerbwatch(name, "--config", daemon.config, command=command)
    for name in ("decode", "watch", "fleet"):
        kerbwatch(name, "--help", command=command)
    for name in ("fit", "replay", "demo", "push", "keygen"):
        assert "kerbwatch[fit]" in kerbwatch(name, status=2, command=command).stderr


def test_a_workstation_install_fits_replays_and_reports(scenario, tmp_path, url):
    command = install(tmp_path / "venv", f"kerbwatch[fit] @ {url}")
    files = write_history(scenario.history, tmp_path)
    options = {"command": command, "cwd": tmp_path}
    kerbwatch("fit", *files, "--timezone", "UTC", "--until", "2026-02-02", "--out", "m", **options)
    replay = ["replay", *files, "--models", "m", "--from", "2026-02-02", "--report", "report.html"]
    events = map(json.loads, kerbwatch(*replay, **options).stdout.splitlines())
    assert {"flow_drop", "bus_delay"} <= {event["data"]["kind"] for event in events}
    assert "loop-2" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_every_gateway_dependency_has_a_64_bit_arm_wheel(wheel, tmp_path):
    platforms = [f"--platform=manylinux{glibc}_aarch64" for glibc in ("2014", "_2_17", "_2_28")]
    pip("download", wheel, "--only-binary=:all:", *platforms, "--dest", tmp_path)
    names = [path.name for path in tmp_path.iterdir()]
    assert any(name.startswith("onnxruntime") for name in names)
    assert all(name.endswith("none-any.whl") or "aarch64" in name for name in names)
