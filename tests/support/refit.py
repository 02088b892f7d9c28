"""A gateway's real store and replies with no broker between, and `refit` as a user runs it."""

import shutil
from contextlib import closing, suppress
from itertools import count

import msgspec

from kerbwatch.collection.replies import reply_to
from kerbwatch.core.bundle import Bundle, read_bundle
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch.store.files import FILE_NAME, open_database
from kerbwatch.store.store import Store
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.refit.fitting import Fitter
from kerbwatch_exporters.refit.folder import open_town
from kerbwatch_exporters.refit.transfer import Transfer
from kerbwatch_exporters.releases.keys import write_key_pair
from kerbwatch_exporters.replay.feed import feed_history
from tests.support.programs import kerbwatch


def open_store(state_dir):
    state_dir.mkdir(parents=True, exist_ok=True)
    return Store(open_database(state_dir / FILE_NAME))


def add_readings(store, history):
    store.begin()
    store.readings.add("sensors/#", history.readings(), 0)
    store.commit()


def fill_store(state_dir, history):
    """Give a daemon that is yet to start a past."""
    store = open_store(state_dir)
    with closing(store.db):
        add_readings(store, history)


class Roadside:
    """A store, a bundle and a pipeline, which `refit` reaches by plain calls."""

    def __init__(self, folder, name="north"):
        self.name, self.folder, self.store = name, folder, open_store(folder / name)
        self.models, self.sent_bytes = None, 0
        self.pipeline = Pipeline(Bundle(), Settings())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.store.db.close()

    def hear(self, history):
        """Store and score some readings. Return the alerts."""
        alerts = list(feed_history(history, self.pipeline))
        self.store.begin()
        for alert in alerts:
            self.store.add_alert(alert, self.name, ())
        add_readings(self.store, history)
        return alerts

    def install(self, models):
        self.models = self.folder / self.name / "models"
        shutil.rmtree(self.models, ignore_errors=True)
        shutil.copytree(models, self.models)
        state, self.pipeline = self.pipeline.snapshot(), Pipeline(read_bundle(models), Settings())
        self.pipeline.restore(state)

    def send(self, town, replies=None, max_bytes=15_000):
        """Run a transfer to its end, or cut it after so many replies. Return it if it ended."""
        transfer = Transfer(town, self.name)
        steps, reply = transfer.steps(), None
        with suppress(StopIteration):
            for _ in count() if replies is None else range(replies + 1):
                reply = reply_to(steps.send(reply), self.store.db, self.models, max_bytes)
                self.sent_bytes += len(msgspec.msgpack.encode(reply))
            return None
        town.archive.prune(self.name)
        return transfer

    def refit(self, timezone="UTC", **settings):
        """Collect, fit and check; install the models if they pass. Return the `Fit`."""
        with open_town(self.folder / "town") as town:
            town.settings = msgspec.structs.replace(town.settings, timezone=timezone, **settings)
            town.save_settings()
            self.send(town)
            ((_, fit),) = Fitter(town, Workers()).fit([self.name])
        if fit.result == "passed":
            self.install(town.gateway(self.name).models)
        return fit


class Engineer:
    """Has a key that a site's daemons trust, and a folder for the town."""

    def __init__(self, site):
        self.site, self.town = site, site.folder / "town"
        self.key, self.public_key = write_key_pair(site.folder / "keys", "release")

    def daemon(self, **settings):
        remote = {"public_key_file": self.public_key, "groups": ["all"]}
        return self.site.daemon(remote=remote, **settings)

    def arguments(self, *extra, to=("--gateway", "north"), url=None):
        flags = ["--broker", url or self.site.upstream.url, "--key", self.key, "--dir", self.town]
        return ["refit", *map(str, [*flags, "--timezone", "UTC", *to, *extra])]

    def refit(self, *extra, status=0, **options):
        done = kerbwatch(*self.arguments(*extra, **options), status=None)
        assert status is None or done.returncode == status, done.stdout + done.stderr
        return done.stdout
