import os

import pytest
import yaml

from kerbwatch_exporters.releases.keys import write_key_pair
from tests.support.forked import MAIN, Forked
from tests.support.programs import kerbwatch


class Workstation:
    """An engineer's workstation, with a release key and a root key."""

    def __init__(self, site, folder):
        self.site, self.folder = site, folder
        self.key, self.public_key = write_key_pair(folder, "release")
        self.root_key, self.public_root_key = write_key_pair(folder, "root")

    def daemon(self, remote=None, **settings):
        remote = {"public_key_file": self.public_key, "trial_s": 30} | (remote or {})
        return self.site.daemon(remote=remote, **settings)

    def arguments(self, *extra, command="push", config=None, key=None, to=("--gateway", "north")):
        if config is not None:
            (self.folder / "pushed.yaml").write_text(yaml.safe_dump(config))
            extra += ("--config", self.folder / "pushed.yaml")
        options = ["--broker", self.site.upstream.url, "--key", key or self.key, "--wait", "90"]
        return [command, *map(str, [*options, *to, *extra])]

    def push(self, *extra, status=0, **options):
        """Run the command to its end, and return it."""
        return kerbwatch(*self.arguments(*extra, **options), status=status)

    def start_push(self, *extra, **options):
        (table := self.folder / "table.txt").write_text("")
        process = Forked(MAIN, self.arguments(*extra, **options), table, os.devnull)
        self.site.stack.callback(process.kill)
        return process

    def last_outcome(self):
        reports = self.site.room.payloads("north/release/outcome")
        return reports[-1]["outcomes"][-1] if reports and reports[-1]["outcomes"] else {}


@pytest.fixture
def workstation(mosquitto_site, tmp_path):
    return Workstation(mosquitto_site, tmp_path / "workstation")
