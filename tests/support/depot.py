"""Episodes, a real store and one courier, worked as the daemon works them."""

import time

from kerbwatch.alerts.episodes import Episodes, Finding
from kerbwatch.alerts.events import cloud_event
from kerbwatch.store.files import open_database
from kerbwatch.store.store import Store

START_S = 1_427_875_200  # 2015-04-01T08:00:00Z


class Depot:
    def __init__(self, folder, start_s=START_S):
        self.store = Store(open_database(folder / "kerbwatch.db"))
        self.episodes = Episodes("north")
        self.courier = self.link = None
        self.at_s = start_s
        self.speed = 1  # Of the clock that the link and the courier are given.

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.store.db.close()

    def open_events(self):
        return [cloud_event(alert, "north") for alert in self.episodes.open_alerts()]

    def report(self, subject, kind="flow_drop", severity="major", concern="flow"):
        finding = Finding(
            subject=subject,
            concern=concern,
            kind=kind,
            severity=severity,
            started_s=self.at_s,
            summary="38 vehicles where 410 were expected.",
            observed=38,
            expected=410,
        )
        self.at_s += 900
        self.episodes.report(finding, self.at_s)

    def resolve(self, subject, concern="flow"):
        self.at_s += 900
        self.episodes.resolve(subject, concern, self.at_s, "Back to normal.", ending="normal")

    def turn(self):
        store, courier, now_s = self.store, self.courier, self.speed * time.monotonic()
        store.begin()
        for alert in self.episodes.drain():
            store.add_alert(alert, "north", (courier.destination,))
        if self.link:
            self.link.read(now_s)
        courier.work(store.outbox, now_s)
        courier.remove_finished(store)
        store.commit()
        courier.committed()
        if self.link:
            self.link.write()

    def work_until(self, condition):
        deadline_s = time.monotonic() + 60
        while not (value := self.turn() or condition()):
            assert time.monotonic() < deadline_s, self.courier.problem
            time.sleep(0.005)
        return value

    def deliver(self):
        self.work_until(lambda: self.pending == 0)

    @property
    def pending(self):
        return self.store.outbox.pending.total()
