"""A minimal Debian, booted with its own systemd in a container that has no network."""

import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.support.programs import KERBWATCH, need_program
from tests.support.waiting import wait_until

PACKAGES = "python3,systemd,mosquitto,mosquitto-clients"
_ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "DEBIAN_FRONTEND": "noninteractive"}


class Box:
    def __init__(self, root, init_pid):
        self.root, self._init_pid = root, init_pid
        # This checkout's kerbwatch, with the `fit` extra, on the box's loopback.
        self.desk = ("nsenter", "--net", f"--target={init_pid}", *KERBWATCH)

    def run(self, script, status=0):
        """Run a shell script as the box's root, and return all that it printed."""
        done = subprocess.run(
            ["nsenter", "--all", f"--target={self._init_pid}", "sh", "-ec", script],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=_ENVIRONMENT,
        )
        assert status is None or done.returncode == status, f"{script}\n{done.stdout}"
        return done.stdout.strip()


def _make_root(root):
    """Fetch Debian 12, or copy the one that `KERBWATCH_DEBIAN_ROOT` names."""
    if os.geteuid() != 0:
        pytest.skip("needs root, to boot a container")
    need_program("systemd-nspawn")
    if ready := os.environ.get("KERBWATCH_DEBIAN_ROOT"):
        subprocess.run(["cp", "-aT", ready, root], check=True)
    else:
        options = ["--variant=minbase", f"--include={PACKAGES}"]
        subprocess.run([need_program("debootstrap"), *options, "bookworm", root], check=True)


@contextmanager
def _booted(root):
    command = ["systemd-nspawn", "--boot", "--private-network", "--register=no", "--console=pipe"]
    command += ["--link-journal=no", "--machine=kerbwatch-test", f"--directory={root}"]
    with ExitStack() as stack:
        groups = []
        if not Path("/run/systemd/system").exists():  # No systemd here to give it a cgroup.
            command.append("--keep-unit")
            groups = [stack.enter_context(_cgroup(parent)) for parent in _own_cgroups()]
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            preexec_fn=lambda: [(group / "cgroup.procs").write_text("0") for group in groups],
        )
        stack.callback(process.wait, 120)
        stack.callback(process.terminate)

        def init():
            assert process.poll() is None, "the container did not boot"
            return [p.pid for p in psutil.Process(process.pid).children() if p.name() == "systemd"]

        box = Box(root, wait_until(init)[0])
        wait_until(lambda: box.run("systemctl is-system-running", None) in ("running", "degraded"))
        yield box


@contextmanager
def fresh_box(root):
    """Yield a running box, and leave nothing of it behind."""
    try:
        _make_root(root)
        with _booted(root) as box:
            yield box
    finally:
        shutil.rmtree(root, ignore_errors=True)


def _own_cgroups():
    """Yield this process's place in each hierarchy that systemd tracks processes in."""
    top = Path("/sys/fs/cgroup")
    mounts = {
        "name=systemd": top / "systemd",
        "": top if (top / "cgroup.procs").exists() else top / "unified",
    }
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, name, path = line.split(":", 2)
        if name in mounts and mounts[name].exists():
            yield mounts[name] / path.lstrip("/")


@contextmanager
def _cgroup(parent):
    group = parent / f"kerbwatch-test-{os.getpid()}"
    group.mkdir()
    try:
        yield group
    finally:
        for folder, _, _ in os.walk(group, topdown=False):
            Path(folder).rmdir()
