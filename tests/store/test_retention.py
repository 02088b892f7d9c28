from types import SimpleNamespace

from kerbwatch.core.readings import Count, Rain
from kerbwatch.core.times import DAY_S
from kerbwatch.store import retention as retention_module
from kerbwatch.store.retention import Retention, StoreSettings
from tests.support.staging import make_alerts

NOW_S = 20_000.0 * DAY_S


def days_kept(store, table="counts"):
    rows = store.db.execute(f"SELECT time_s FROM {table} ORDER BY 1")
    return [(time_s - NOW_S) / DAY_S for (time_s,) in rows]


def add_counts(store, source, days, source_s=None):
    for day in days:
        time_s = NOW_S + day * DAY_S
        store.readings.add(source, [Count(source, time_s, 1)], source_s or time_s)


def test_each_source_ages_by_its_own_time(store):
    add_counts(store, "live", [-91, -89, 0])
    add_counts(store, "replayed", [-4091, -4000])
    Retention(store, StoreSettings()).prune({"live": NOW_S, "replayed": NOW_S - 4000 * DAY_S})
    assert days_kept(store) == [-4000, -89, 0] and store.readings.stored == 3


def test_a_reading_from_a_wrong_clock_is_kept_for_as_long_as_any_other(store):
    add_counts(store, "live", [-20_000], source_s=NOW_S)
    retention = Retention(store, StoreSettings())
    retention.prune({"live": NOW_S + 89 * DAY_S})
    assert days_kept(store) == [-20_000]
    retention.prune({"live": NOW_S + 91 * DAY_S})
    assert days_kept(store) == []


def test_rain_ages_by_the_other_sources(store):
    store.readings.add("rain", [Rain(NOW_S - 91 * DAY_S, 1), Rain(NOW_S, 1)], float("-inf"))
    Retention(store, StoreSettings()).prune({"live": NOW_S})
    assert days_kept(store, "rain") == [0]


def test_at_the_cap_the_far_future_goes_first_then_the_oldest(store):
    add_counts(store, "live", [365, *(-n / 1000 for n in range(40_000))])
    Retention(store, StoreSettings(max_mb=1)).enforce_cap(NOW_S)
    kept = days_kept(store)
    assert kept[-1] == 0 and round(-1000 * kept[0]) == len(kept) - 1
    assert store.counters.readings_evicted == 40_001 - len(kept) > 0


def test_unsent_alerts_go_only_when_nothing_else_is_left_and_are_counted(store):
    add_counts(store, "live", [0])
    alerts = make_alerts(1200)
    for alert in alerts:
        store.add_alert(alert, "north", ("upstream",))
    retention = Retention(store, StoreSettings(max_mb=1))
    retention.enforce_cap(NOW_S)
    dropped = store.counters.alerts_dropped
    assert days_kept(store) == [] and "unsent" in retention.problem and 0 < dropped < len(alerts)
    assert alerts[dropped].id.encode() in store.outbox.after("upstream", 0, 1)[0].event


def test_on_a_nearly_full_disk_the_store_stops_growing(store, monkeypatch):
    add_counts(store, "live", [n / 1000 for n in range(80_000)])
    retention = Retention(store, StoreSettings())
    before = retention.used_bytes()
    disk = SimpleNamespace(total=20 << 20, free=10 << 20)
    monkeypatch.setattr(retention_module.shutil, "disk_usage", lambda _: disk)
    assert retention.problem is None  # A small disk that is half empty is not nearly full.
    disk.total = 8 << 30
    for start in range(80_000, 95_000, 1000):
        retention.enforce_cap(NOW_S + 100 * DAY_S)
        add_counts(store, "live", [n / 1000 for n in range(start, start + 1000)])
    assert retention.used_bytes() <= before and store.readings.stored > 50_000
    assert "nearly full" in retention.problem
