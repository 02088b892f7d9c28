"""The .deb, on a minimal Debian with a real systemd and no network."""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest

from tests.support.box import fresh_box
from tests.support.programs import kerbwatch, need_program
from tests.support.scenario import make_scenario
from tests.support.waiting import wait_until

pytestmark = pytest.mark.timeout(900)

BUILD = Path(__file__).parents[2] / "deploy" / "deb" / "build"
CONFIG = "/etc/kerbwatch/kerbwatch.yaml"
ELF_AARCH64 = 183
# Everything that the daemon loads only for some configs, and one network run.
LAZY_PARTS = """
import importlib, pkgutil, sys
sys.path.append("/usr/lib/kerbwatch")
import kerbwatch
for module in pkgutil.walk_packages(kerbwatch.__path__, "kerbwatch."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
import numpy, onnxruntime, onnxruntime.datasets
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
Ed25519PrivateKey.generate().sign(b"")
session = onnxruntime.InferenceSession(onnxruntime.datasets.get_example("sigmoid.onnx"))
assert session.run(None, {"x": numpy.zeros((3, 4, 5), "float32")})[0].max() == 0.5
"""


def output(*command):
    return subprocess.check_output(command, text=True).strip()


def build(folder, *flags):
    need_program("dpkg-deb")
    return Path(output("env", f"PYTHON={sys.executable}", BUILD, folder, *flags))


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """A new build, or the one that `KERBWATCH_DEB` names."""
    return Path(os.environ.get("KERBWATCH_DEB") or build(tmp_path_factory.mktemp("dist"))).resolve()


@pytest.fixture(scope="module")
def tree(package, tmp_path_factory):
    tree = tmp_path_factory.mktemp("package") / "tree"
    output("dpkg-deb", "--raw-extract", package, tree)
    yield tree
    shutil.rmtree(tree)


@pytest.fixture(scope="module")
def machine(package, tmp_path_factory):
    with fresh_box(tmp_path_factory.mktemp("box") / "root") as box:
        shutil.copy(package, box.root / "root/kerbwatch.deb")
        box.clean_slate = traces(box)
        yield box


@pytest.fixture
def box(machine):
    """The machine, set up as the manual says if a test before has not left it so."""
    if not (machine.root / "usr/bin/kerbwatch").exists():
        machine.run(f"""
            dpkg -i /root/kerbwatch.deb
            test "$(systemctl is-active kerbwatch)" = inactive
            cp /usr/share/kerbwatch/mosquitto/gateway.conf /etc/mosquitto/conf.d/kerbwatch.conf
            systemctl restart mosquitto
            sed -i 's/^gateway: .*/gateway: north/; s/^# metrics/metrics/' {CONFIG}
            systemctl start kerbwatch
        """)
    wait_for(machine, state="online")
    yield machine
    print(machine.run("journalctl -u kerbwatch --no-pager -n 40"))


def traces(box):
    return box.run("""
        find /etc /usr /var/lib -xdev -ipath '*kerbwatch*' ! -path '/etc/mosquitto/*' | sort
        cat /etc/passwd /etc/group
    """)


def wait_for(box, **wanted):
    def status():
        return box.run(f"kerbwatch status --config {CONFIG} --json 2>/dev/null", None)

    def matching():
        found = json.loads(status())
        return wanted.items() <= found.items() and found

    return wait_until(matching, explain=status)


def send(box, sensor, readings):
    reading = f'{{"sensor": "{sensor}", "time": "2026-03-02T08:%02g:00Z", "count": 5}}'
    box.run(
        f"seq -f '{reading}' 0 {readings - 1} | mosquitto_pub -h 127.0.0.1 -q 1 -t sensors/a -l"
    )


def show(box, name):
    return box.run(f"systemctl show kerbwatch --value -p {name}")


def test_it_holds_the_gateway_without_the_fit_extra(tree):
    names = {path.name for path in (tree / "usr/lib/kerbwatch").iterdir()}
    assert {"kerbwatch", "numpy", "onnxruntime"} <= names
    assert not {"kerbwatch_exporters", "pandas", "scipy", "pip"} & names


def test_a_build_for_arm_holds_only_arm_code(tmp_path):
    package = build(tmp_path, "--arch", "arm64")
    assert output("dpkg-deb", "--field", package, "Architecture") == "arm64"
    command = ["dpkg-deb", "--fsys-tarfile", package]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as unpacker,
        tarfile.open(fileobj=unpacker.stdout, mode="r|") as files,
    ):
        heads = [files.extractfile(file).read(20) for file in files if file.isfile()]
    assert {head[18] for head in heads if head.startswith(b"\x7fELF")} == {ELF_AARCH64}


def test_it_stores_as_its_own_user_and_answers_an_administrator(box):
    stored = wait_for(box)["readings_stored"]
    send(box, "first", 3)
    wait_for(box, readings_stored=stored + 3)
    assert box.run(f"kerbwatch export --config {CONFIG} counts").count("first,") == 3
    assert box.run(f"stat -c %U /proc/{show(box, 'MainPID')}") == "kerbwatch"
    assert box.run("systemctl is-enabled kerbwatch") == "enabled"
    assert "north" in box.run("kerbwatch fleet --broker mqtt://127.0.0.1")
    assert "kerbwatch[fit]" in box.run("kerbwatch fit", status=2)
    assert "denied" in box.run(f"runuser -u nobody -- cat {CONFIG}", status=1)
    wait_until(lambda: show(box, "StatusText") == "Online.")


def test_an_export_by_root_while_it_is_stopped_does_not_lock_it_out(box):
    stored = wait_for(box)["readings_stored"]
    box.run(f"systemctl stop kerbwatch; kerbwatch export --config {CONFIG} counts")
    send(box, "meanwhile", 2)
    box.run("systemctl start kerbwatch")
    wait_for(box, state="online", readings_stored=stored + 2)


def test_a_reload_takes_a_good_config_and_fails_on_a_bad_one(box):
    pid = show(box, "MainPID")
    box.run(f"echo 'grace: 3' >> {CONFIG}")
    box.run("systemctl reload kerbwatch", status=1)
    box.run(f"sed -i 's/^grace:/grace_s:/' {CONFIG}; systemctl reload kerbwatch")
    wait_until(lambda: "Reloaded /etc" in box.run("journalctl -u kerbwatch"))
    assert "'grace_s'?" in box.run("journalctl -u kerbwatch")
    assert show(box, "MainPID") == pid


def test_every_part_loads_in_the_sandbox_and_the_watchdog_ends_a_hang(box, stack):
    (box.root / "opt/parts.py").write_text(LAZY_PARTS)
    override = box.root / "etc/systemd/system/kerbwatch.service.d"
    override.mkdir()
    stack.callback(box.run, "systemctl daemon-reload; systemctl restart kerbwatch")
    stack.callback(shutil.rmtree, override)
    (override / "test.conf").write_text(
        "[Service]\nWatchdogSec=5\nRestartSec=0\nExecStartPre=/usr/bin/python3 -IS /opt/parts.py\n"
    )
    box.run("systemctl daemon-reload; systemctl restart kerbwatch")
    wait_until(lambda: wait_for(box)["uptime_s"] > 6)
    pid = show(box, "MainPID")
    box.run(f"kill -STOP {pid}")
    wait_until(lambda: show(box, "MainPID") not in (pid, "0"))
    wait_for(box, state="online")
    assert "Watchdog timeout" in box.run("journalctl -u kerbwatch")


def test_pushes_apply_or_come_back_while_readings_flow_and_none_is_lost(box, tmp_path):
    kerbwatch("keygen", "--out", tmp_path)
    shutil.copy(tmp_path / "release.pub", box.root / "etc/kerbwatch")
    box.run(f"echo 'remote: {{public_key_file: release.pub, trial_s: 15}}' >> {CONFIG}")
    box.run("systemctl restart kerbwatch")
    stored = wait_for(box, state="online", takes_releases=True)["readings_stored"] + 1
    send(box, "loop-1", 1)  # With a bundle that fits nothing heard, it would be `degraded`.

    def push(config, *more, status):
        (tmp_path / "pushed.yaml").write_text(config)
        flags = ["--broker=mqtt://127.0.0.1", "--gateway=north", "--wait=200", *more]
        flags += ["--key", tmp_path / "release.key", "--config", tmp_path / "pushed.yaml"]
        return kerbwatch("push", *flags, command=box.desk, status=status).stdout

    def pushes():
        sources = "sources: [{topic: 'sensors/#', format: count}, {topic: 'r/#', format: rain}]"
        push(sources, "--models", make_scenario(tmp_path).models, status=0)
        release = wait_for(box)["release"]
        assert "rolled back" in push("upstream: {url: 'mqtt://127.0.0.1:1'}", status=1)
        return release

    with ThreadPoolExecutor() as pool:
        pushing = pool.submit(pushes)
        while wait([pushing], 1).not_done:
            send(box, f"flowing-{stored}", 5)
            stored += 5
    assert pushing.result() != "local"
    wait_for(box, state="online", release=pushing.result(), readings_stored=stored)
    assert box.run("systemctl reload kerbwatch; find /var/lib/kerbwatch ! -user kerbwatch") == ""


def test_an_upgrade_restarts_it_and_touches_neither_config_nor_state(box, tree, tmp_path):
    newer = shutil.copytree(tree, tmp_path / "newer")
    for name, pattern, change in [
        ("DEBIAN/control", "(?m)^Version: .*", "Version: 99.0-1"),
        ("usr/lib/kerbwatch/kerbwatch/__init__.py", "__version__ = .*", '__version__ = "99.0"'),
        ("usr/share/kerbwatch/kerbwatch.yaml", "unnamed", "renamed"),
    ]:
        (newer / name).write_text(re.sub(pattern, change, (newer / name).read_text()))
    output("dpkg-deb", "-Znone", "--build", newer, box.root / "root/newer.deb")
    shutil.rmtree(newer)
    status = wait_for(box)
    stored, release = status["readings_stored"], status["release"]
    look = f"stat -c '%i %a %U %G %y' {CONFIG}; cat {CONFIG}; ls -A /etc/kerbwatch"
    before = box.run(look)
    send(box, "upgrade", 4)
    box.run("dpkg -i /root/newer.deb")
    wait_for(box, version="99.0", state="online", release=release, readings_stored=stored + 4)
    assert box.run(look) == before


def test_a_removal_keeps_config_and_state_and_a_purge_leaves_nothing(box):
    assert "warning" not in box.run("dpkg --remove kerbwatch")
    assert show(box, "ActiveState") == "inactive"
    box.run(f"test -s {CONFIG} -a -s /var/lib/kerbwatch/kerbwatch.db -a ! -e /usr/lib/kerbwatch")
    assert "warning" not in box.run("dpkg --purge kerbwatch")
    assert traces(box) == box.clean_slate
