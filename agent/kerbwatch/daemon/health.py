"""Gather a running gateway's status."""

import sqlite3
import time
from contextlib import suppress
from typing import Any

from msgspec import structs

from kerbwatch import __version__
from kerbwatch.config.loading import Setup
from kerbwatch.core.times import format_utc
from kerbwatch.daemon.intake import Intake
from kerbwatch.daemon.status import Status


def describe(
    setup: Setup,
    figures: dict[str, Any],
    *,
    problems: list[str],
    uptime_s: float,
    connected: tuple[bool, bool],
) -> Status:
    return Status(
        gateway=setup.config.gateway,
        state="degraded" if problems else "online",
        problems=problems,
        time=format_utc(round(time.time())),
        uptime_s=int(uptime_s),
        version=__version__,
        release=setup.release,
        local_connected=connected[0],
        upstream_connected=connected[1],
        **figures,
    )


def store_figures(intake: Intake) -> dict[str, Any]:
    """Return the status's members that come from the store, as they stood at its last commit."""
    store, pipeline = intake.store, intake.scorer.pipeline
    findings = pipeline.episodes.findings()
    figures = structs.asdict(store.committed_counters) | {
        "readings_stored": store.committed_readings,
        "outbox_pending": store.committed_pending,
        "open_alerts": len(findings),
        "silent_sensors": sum(f.details.get("fault") == "silent" for f in findings),
        "subjects": sum(lane.subjects for lane in pipeline.lanes),
        "readings_unscored": pipeline.unscored(),
    }
    with suppress(sqlite3.Error):  # The next write will meet the same error, and deal with it.
        figures["store_bytes"] = intake.retention.used_bytes()
        figures["store_full"] = intake.retention.is_full()
    return figures
