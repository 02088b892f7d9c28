"""Send queued notices through Apprise, in order, with a thread for each target.

A notice is removed only once its target has taken it, so a crash can repeat one but not lose it.
"""

import hashlib
import logging
import sqlite3
import threading
from collections.abc import Iterable

import apprise

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.desk.database import Database

IDLE_S = 0.5
MAX_RETRY_S = 300.0

log = logging.getLogger(__name__)


class Sender:
    def __init__(self, url: str, place: str) -> None:
        """`place` says where the URL was given, as the URL itself holds a secret."""
        logging.getLogger("apprise").setLevel(logging.CRITICAL + 1)  # It logs URLs.
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="kerbwatch"))
        if not self._apprise.add(url) or len(self._apprise) != 1:
            raise InputError(
                f"{place}: not one URL that Apprise can send to. "
                "Write it as mailtos://USER:PASSWORD@HOST or ntfys://HOST/TOPIC."
            )
        self.target = hashlib.sha256(url.encode()).hexdigest()[:16]
        self.name = f"{self._apprise[0].service_name} ({place})"
        self.failures = 0

    def send_next(self, database: Database) -> bool:
        """Try one notice, and return whether one was sent."""
        with database.transaction() as db:
            query = "SELECT * FROM notices WHERE target = ? ORDER BY number LIMIT 1"
            row = db.execute(query, (self.target,)).fetchone()
        if row is None:
            return False
        if not self._apprise.notify(row["body"], row["title"], row["type"], body_format="text"):
            self.failures += 1
            log.warning(
                "A notice to %s failed. Trying again.", self.name, extra={"cause": self.name}
            )
            return False
        with database.transaction() as db:
            db.execute("DELETE FROM notices WHERE number = ?", (row["number"],))
        self.failures = 0
        return True

    def run(self, database: Database, stopping: threading.Event) -> None:
        wait_s = 0.0
        while not stopping.wait(wait_s):
            try:
                was_sent = self.send_next(database)
            except sqlite3.Error:
                was_sent, self.failures = False, self.failures + 1
            wait_s = 0 if was_sent else min(IDLE_S * 2 ** min(self.failures, 10), MAX_RETRY_S)


def drop_other_targets(database: Database, senders: Iterable[Sender]) -> None:
    targets = {sender.target for sender in senders}
    with database.transaction() as db:
        stored = [tuple(row) for row in db.execute("SELECT DISTINCT target FROM notices")]
        db.executemany(
            "DELETE FROM notices WHERE target = ?", [t for t in stored if t[0] not in targets]
        )
