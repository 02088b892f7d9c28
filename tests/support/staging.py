"""Stage faults: a daemon with something broken inside, a backlog of alerts, and certificates."""

import sys
import textwrap
from contextlib import closing

from kerbwatch.alerts.episodes import Episodes, Finding
from kerbwatch.store.files import FILE_NAME, open_database
from kerbwatch.store.store import Store
from tests.support.forked import MAIN
from tests.support.scenario import LIVE_S


def patched(code):
    """Return a command that runs kerbwatch after some lines of Python."""
    return sys.executable, "-c", f"{textwrap.dedent(code)}\n{MAIN}"


def with_wall_clock(offset_file):
    """Return a command whose wall clock is off by the seconds that a file holds at the time."""
    return patched(f"""
        import pathlib, time
        true_time = time.time
        time.time = lambda: true_time() + float(pathlib.Path({str(offset_file)!r}).read_text() or 0)
    """)


def make_alerts(episodes, subjects=("loop-1",), summary="Little traffic."):
    """Return an `opened` and a `resolved` for each of so many episodes, the subjects' together."""
    book = Episodes("north")
    words = {"kind": "flow_drop", "severity": "major", "summary": summary}
    for first in range(0, episodes, len(subjects)):
        together, at_s = subjects[: episodes - first], LIVE_S + 60 * first
        for subject in together:
            finding = Finding(subject=subject, concern="test/flow", started_s=at_s, **words)
            book.report(finding, at_s)
        for subject in together:
            book.resolve(subject, "test/flow", at_s + 30, summary, ending="normal")
    return book.drain()


def queue_alerts(daemon, alerts):
    """Put alerts in a stopped daemon's outbox, and return their ids."""
    daemon.state_dir.mkdir(exist_ok=True)
    with closing(open_database(daemon.state_dir / FILE_NAME)) as db:
        store = Store(db)
        store.begin()
        for alert in alerts:
            store.add_alert(alert, "north", ("upstream",))
        store.commit()
    return [alert.id for alert in alerts]


def write_certificate(certificate, folder, name):
    """Write one of trustme's certificates as NAME.crt and NAME.key, and return both paths."""
    certificate.cert_chain_pems[0].write_to_path(folder / f"{name}.crt")
    certificate.private_key_pem.write_to_path(folder / f"{name}.key")
    return folder / f"{name}.crt", folder / f"{name}.key"
