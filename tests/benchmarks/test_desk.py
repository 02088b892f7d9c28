"""The desk under a large city's load, and how soon its page shows an alert."""

import statistics
import time
from contextlib import closing

from kerbwatch.core import topics
from kerbwatch.core.times import DAY_S
from tests.support.brokers import Client, Mosquitto
from tests.support.browser import chromium
from tests.support.desk import Bench, DeskProcess, published
from tests.support.events import NOON_S, episode
from tests.support.waiting import wait_until

GATEWAYS, ALERTS_EACH = 1000, 5


def open_alerts(number):
    """Return a gateway's alerts, so far apart that each is an incident: the longest list."""
    north, east = divmod(number, 14)
    return [
        episode(f"loop-{number}-{n}", 700 * (5 * east + n), 700 * north, gateway=f"g{number}")[0]
        for n in range(ALERTS_EACH)
    ]


def retained_by(number):
    name, events = f"g{number}", open_alerts(number)
    episodes = [event["data"]["episode"] for event in events]
    yield topics.status(name), {"state": "online", "open_alerts": len(events), "outbox_pending": 0}
    yield topics.heartbeat(name), {"time": None}
    yield topics.open_list(name), {"version": 1, "time": "2026-03-01", "episodes": episodes}
    yield from ((topics.open_slot(name, slot), event) for slot, event in enumerate(events))


def seconds(work):
    started_s = time.perf_counter()
    work()
    return time.perf_counter() - started_s


def test_a_late_desk_of_a_large_city(stack, tmp_path, figure):
    # With mosquitto's default queue, which drops some of what is retained.
    broker = stack.enter_context(Mosquitto(tmp_path, "set_tcp_nodelay true"))
    city = stack.enter_context(Client(broker.port))
    city.publish((message for n in range(GATEWAYS) for message in retained_by(n)), retain=True)
    desk = stack.enter_context(DeskProcess(broker.url, tmp_path / "desk"))

    def has_all():
        time.sleep(0.5)
        return desk.get("api/overview")["total"] == GATEWAYS * ALERTS_EACH

    figure("desk: seconds to learn of 5,000 open alerts", seconds(lambda: wait_until(has_all, 300)))
    assert len(desk.get("api/gateways")) == GATEWAYS
    slowest_s = max(seconds(desk.incidents) for _ in range(10))
    figure("desk: slowest of 10 lists of 5,000 incidents, seconds", slowest_s, at_most=1)

    page = stack.enter_context(chromium()).new_page()
    page.goto(desk.url)
    page.wait_for_selector(".incident")

    def show(name):
        city.publish([published(*episode(name, None, severity="critical", gateway="g0"))])
        page.wait_for_function("name => incidents.textContent.includes(name)", arg=name)

    slowest_s = max(seconds(lambda n=n: show(f"new-{n}")) for n in range(10))
    figure("desk: slowest of 10 new alerts to reach that page, seconds", slowest_s, at_most=2)


def test_from_a_sensors_reading_through_a_daemon_to_the_page(mosquitto_site, scenario, figure):
    site, daemon = mosquitto_site, mosquitto_site.daemon(**scenario.settings)
    daemon.start()
    desk = site.stack.enter_context(DeskProcess(site.upstream.url, site.folder / "desk"))
    page = site.stack.enter_context(chromium()).new_page()
    page.goto(desk.url)
    page.wait_for_selector("#totals :text('1/1')")
    deciding = scenario.until_open("flow_drop") - 1
    site.sensors.publish(scenario.messages[:deciding])
    daemon.wait_for(readings_stored=deciding)
    assert desk.incidents() == []

    def show():
        site.sensors.publish([scenario.messages[deciding]])
        page.wait_for_function("() => incidents.textContent.includes('Closure')")

    figure("desk: from the deciding reading to the page, seconds", seconds(show), at_most=2)


def test_the_cost_of_an_event_does_not_grow_with_the_history(tmp_path, figure):
    def day(number):
        """Return a day's events: 200 alerts at the same places each day, in pairs."""
        at_s = NOON_S + number * DAY_S
        places = [(2000 * (n // 2) + 100 * (n % 2)) for n in range(200)]
        return [e for m in places for e in episode(f"loop-{m}", m, at_s=at_s, minutes=30)]

    def cpu_s(desk, number):
        events, started_s = day(number), time.process_time()
        for event in events:
            desk.hear(event)
            desk.notices(1)
        return (time.process_time() - started_s) / len(events)

    with closing(Bench(tmp_path / "new")) as new, closing(Bench(tmp_path / "old")) as old:
        for number in range(250):
            old.receive(*map(published, day(number)))
            old.notices()
        costs_s = [(cpu_s(new, number), cpu_s(old, number)) for number in range(250, 255)]
        figure(
            "desk: search of 25,000 incidents, seconds",
            seconds(lambda: old.get("/api/search", q="absent")),
        )
    figure("desk: CPU for an event, ms", 1000 * statistics.median(cost[0] for cost in costs_s))
    ratio = statistics.median(after / before for before, after in costs_s)
    figure("desk: that after 50,000 alerts, over that with none", ratio, at_most=1.5)
