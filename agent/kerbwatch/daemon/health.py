"""Gather a running gateway's status."""

import sqlite3
import time
from contextlib import suppress

from msgspec import structs

from kerbwatch import __version__
from kerbwatch.daemon.intake import Intake
from kerbwatch.loading import Setup
from kerbwatch.status import Status
from kerbwatch.times import format_utc


def describe(
    setup: Setup,
    intake: Intake | None,
    *,
    problems: list[str],
    uptime_s: float,
    connected: tuple[bool, bool],
) -> Status:
    """Return the status, with the store's figures as they stood at its last commit."""
    status = Status(
        gateway=setup.config.gateway,
        state="online",
        problems=problems,
        time=format_utc(round(time.time())),
        uptime_s=int(uptime_s),
        version=__version__,
        release=setup.release,
        local_connected=connected[0],
        upstream_connected=connected[1],
    )
    if intake:
        status = _with_store(status, intake)
    if status.problems:
        status.state = "degraded"
    return status


def _with_store(status: Status, intake: Intake) -> Status:
    store, pipeline = intake.store, intake.scorer.pipeline
    status = structs.replace(
        status,
        **structs.asdict(store.committed_counters),
        readings_stored=store.committed_readings,
        outbox_pending=store.committed_pending,
        open_alerts=len(pipeline.episodes),
        silent_sensors=sum(
            f.details.get("fault") == "silent" for f in pipeline.episodes.findings()
        ),
        subjects=sum(lane.subjects for lane in pipeline.lanes),
        readings_unscored=pipeline.unscored(),
    )
    with suppress(sqlite3.Error):  # The next write will meet the same error, and deal with it.
        status.store_bytes = intake.retention.used_bytes()
        status.store_full = intake.retention.is_full()
    return status
