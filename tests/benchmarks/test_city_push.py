"""One release goes to 200 gateways: the real agent, fifty to a process, and the real command."""

import os
import subprocess
import sys
import time

from kerbwatch.core.bundle import MANIFEST
from kerbwatch_exporters.releases.keys import write_key_pair
from tests.support import crowd
from tests.support.gateway import Daemon
from tests.support.meter import Meter
from tests.support.programs import kerbwatch
from tests.support.waiting import wait_until

GATEWAYS = 200
GATEWAYS_A_PROCESS = 50


def test_one_release_reaches_two_hundred_gateways(mosquitto_site, scenario, figure):
    site, folder = mosquitto_site, mosquitto_site.folder
    key, public_key = write_key_pair(folder / "keys", "release")
    meter = site.stack.enter_context(Meter(site.upstream.port))
    settings = {"remote": {"public_key_file": public_key, "groups": ["city"]}}
    urls = [meter.url] + [site.upstream.url] * (GATEWAYS - 1)
    daemons = [
        Daemon(folder / f"pole-{n}", site.local.url, url, gateway=f"pole-{n}", **settings)
        for n, url in enumerate(urls)
    ]
    for first in range(0, GATEWAYS, GATEWAYS_A_PROCESS):
        configs = [daemon.config for daemon in daemons[first : first + GATEWAYS_A_PROCESS]]
        process = subprocess.Popen([sys.executable, "-P", crowd.__file__, *configs])
        site.stack.enter_context(process)
        site.stack.callback(process.kill)

    def latest(topic):
        return {told["gateway"]: told for told in site.room.payloads(topic)}.values()

    wait_until(lambda: len(latest("/release/outcome")) == GATEWAYS, 600)
    meter.reset()
    (folder / "pushed.yaml").write_text("grace_s: 45\n")
    release = "--config", folder / "pushed.yaml", "--models", scenario.models
    started_s = time.monotonic()
    done = kerbwatch(
        "push",
        "--broker",
        site.upstream.url,
        "--key",
        key,
        "--group",
        "city",
        *release,
        env=os.environ,
    )
    figure("seconds from the command's start to its end", round(time.monotonic() - started_s))

    rows = [line.split() for line in done.stdout.splitlines()[1:]]
    figure("gateways that applied it", sum(row[2] == "applied" for row in rows), at_least=GATEWAYS)
    wait_until(lambda: {status["release"] for status in latest("/status")} == {rows[0][1]}, 120)
    manifest = (scenario.models / MANIFEST).read_bytes()
    for daemon in daemons:
        assert [path.read_bytes() for path in daemon.state_dir.rglob(MANIFEST)] == [manifest]

    bundle_bytes = sum(path.stat().st_size for path in scenario.models.iterdir())
    sent = [m for m in site.room.messages if m.topic.startswith("kerbwatch/@city/")]
    figure("bundle, bytes", bundle_bytes)
    figure("messages from the workstation", len(sent))
    figure("a gateway's packets, both ways", meter.packets.total())
    figure("a gateway's bytes over the bundle's", meter.sizes.total() / bundle_bytes, at_most=1.2)
