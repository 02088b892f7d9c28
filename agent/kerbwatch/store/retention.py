"""Keep the store within its age and size limits.

Age goes by each source's own time, so no step of the wall clock prunes anything. When room runs
out, the oldest readings and past alerts go first, and unsent alerts last.
"""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.core.watermark import BEHIND_S
from kerbwatch.store.files import MAX_WAL_BYTES
from kerbwatch.store.readings import TABLES
from kerbwatch.store.store import Store

ROWS_AT_ONCE = 5000
MIN_FREE_BYTES = 4 * MAX_WAL_BYTES
_EVICT_ROWS = 250
_EVICT_ALERTS = 20
_MAX_EVICTIONS = 200  # So that a much lowered cap doesn't hold up the work for long.


class StoreSettings(Struct, frozen=True, kw_only=True):
    max_mb: Annotated[float, Meta(ge=1, le=1_000_000)] = 256.0
    max_age_days: Annotated[float, Meta(gt=0, le=36_500)] = 90.0
    commit_every_s: Annotated[float, Meta(ge=0, le=10)] = 1.0


class Retention:
    """Each method works within the store's open transaction."""

    def __init__(self, store: Store, settings: StoreSettings) -> None:
        self._is_dropping_alerts = False  # Since the outbox was last empty.
        self._folder = Path(store.db.execute("PRAGMA database_list").fetchone()[2]).parent
        self._store = store
        self._page_bytes = self._pragma("page_size")
        self._max_age_s = settings.max_age_days * DAY_S
        max_bytes = int(settings.max_mb * 1e6)
        wal_bytes = min(MAX_WAL_BYTES, max_bytes // 8)
        self._max_pages = (max_bytes - wal_bytes) * 95 // 100 // self._page_bytes
        self._frozen_pages = 0
        self._pruned_s: dict[str, float] = {}
        store.db.execute(f"PRAGMA wal_autocheckpoint = {wal_bytes * 3 // 4 // self._page_bytes}")
        store.db.execute(f"PRAGMA journal_size_limit = {wal_bytes}")

    @property
    def problem(self) -> str | None:
        if self._is_dropping_alerts:
            return "The store is full of unsent alerts, so the oldest are dropped."
        if self._is_disk_low():
            return "The disk is nearly full, so old readings make way for new ones."
        return None

    def used_bytes(self) -> int:
        return (self._pragma("page_count") - self._pragma("freelist_count")) * self._page_bytes

    def is_full(self) -> bool:
        """Whether the store is about at its cap, where old readings make way for new ones."""
        slack_pages = self._max_pages * 0.05 + self._pages(64)
        return self.used_bytes() > (self._max_pages - slack_pages) * self._page_bytes

    def prune(self, settled_s: Mapping[str, float]) -> None:
        """Delete some of what is past the age limit, given each source's time."""
        if not settled_s:
            return
        # Rain, alerts and former sources have no time of their own, so they go by the slowest.
        slowest_s = min(settled_s.values())
        for name, source_id in self._store.readings.source_ids.items():
            now_s = settled_s.get(name, slowest_s)
            step_s = min(6 * HOUR_S, self._max_age_s / 24)
            if abs(now_s - self._pruned_s.get(name, -inf)) < step_s:
                continue
            before_s = now_s - self._max_age_s
            where = "time_s < ? AND source = ? AND coalesce(late_s, time_s) < ?"
            deleted = sum(
                self._store.readings.delete(t, where, (before_s, source_id, before_s), ROWS_AT_ONCE)
                for t in TABLES.values()
            )
            if deleted < ROWS_AT_ONCE:
                self._pruned_s[name] = now_s
                self._delete_alerts(slowest_s - self._max_age_s, ROWS_AT_ONCE)

    def enforce_cap(self, latest_s: float) -> None:
        self._is_dropping_alerts &= self._store.outbox.pending.total() > 0
        if self.used_bytes() > self._max_pages * self._page_bytes:
            self._evict(self._max_pages * 98 // 100, latest_s, spare_unsent=False)
        if self._is_disk_low():  # A disk that is quite full leaves no room even for deleting.
            self._frozen_pages = self._frozen_pages or max(
                self._pragma("page_count") - self._pages(128), self._pages(2048)
            )
            self._evict(self._frozen_pages, latest_s, spare_unsent=True)
        else:
            self._frozen_pages = 0
        if (surplus := self._pragma("page_count") - self._max_pages) > 0:
            for _ in range(min(surplus, self._pragma("freelist_count"), self._pages(4000))):
                self._store.db.execute("PRAGMA incremental_vacuum(1)").fetchall()

    def make_room(self, latest_s: float) -> None:
        """Free some pages for reuse, as the disk is full. If some are free, more would not help."""
        pages = self._pragma("page_count")
        self._evict(
            pages - min(self._pages(1024), max(self._pages(64), pages // 10)),
            latest_s,
            spare_unsent=True,
        )

    def _is_disk_low(self) -> bool:
        with suppress(OSError):
            disk = shutil.disk_usage(self._folder)
            return disk.free < min(MIN_FREE_BYTES, disk.total // 4)
        return False

    def _evict(self, max_pages: int, latest_s: float, spare_unsent: bool) -> None:
        store = self._store
        for _ in range(_MAX_EVICTIONS):
            if self.used_bytes() <= max_pages * self._page_bytes:
                return
            if self._evict_history(latest_s):
                continue
            dropped = 0 if spare_unsent else store.outbox.drop_oldest(_EVICT_ALERTS)
            store.counters.alerts_dropped += dropped
            self._is_dropping_alerts |= dropped > 0
            if not dropped:
                return

    def _evict_history(self, latest_s: float) -> bool:
        store = self._store
        tables = {table.name: table for table in TABLES.values()}
        # What a wrong clock dated far ahead would otherwise outlast every good reading.
        beyond_s = latest_s + BEHIND_S if latest_s > -inf else inf
        evicted = sum(
            store.readings.delete(t, "time_s > ?", (beyond_s,), _EVICT_ROWS)
            for t in tables.values()
        )
        if not evicted:
            oldest_s = {
                name: time_s
                for name in (*tables, "alerts")
                if (time_s := self._scalar(f"SELECT min(time_s) FROM {name}")) is not None
            }
            if not oldest_s:
                return store.db.execute("DELETE FROM rejected").rowcount > 0
            name = min(oldest_s, key=oldest_s.__getitem__)
            if name == "alerts":
                return self._delete_alerts(inf, _EVICT_ALERTS) > 0
            evicted = store.readings.delete(tables[name], "true", (), _EVICT_ROWS)
        store.counters.readings_evicted += evicted
        return evicted > 0

    def _delete_alerts(self, before_s: float, limit: int) -> int:
        return self._store.db.execute(
            "DELETE FROM alerts WHERE seq IN"
            " (SELECT seq FROM alerts WHERE time_s < ? ORDER BY time_s LIMIT ?)",
            (before_s, limit),
        ).rowcount

    def _scalar(self, query: str) -> float | None:
        return self._store.db.execute(query).fetchone()[0]

    def _pages(self, kib: int) -> int:
        return (kib << 10) // self._page_bytes

    def _pragma(self, name: str) -> int:
        return int(self._scalar(f"PRAGMA {name}") or 0)
