"""A device that says it is offline gives missing data and a fault, until history fills the gap."""

import pytest

from tests.support import devices as make
from tests.support.tallies import START_S, Counter

TOTAL, LOOP = "city/cab/io/Total", "city/cab/io/Loop"
DEATH = make.sparkplug("NDEATH")


class Site(Counter):
    """Takes messages, so that the decoders play their part. Times are minutes after the start."""

    def __init__(self, format, restarts=False, **keys):
        super().__init__(format, restarts, interval_s=60, **keys)
        self.decoder = make.Decoder(format, **keys)

    def hear(self, *messages, minute=None):
        for message in messages:
            received_s = None if minute is None else at(minute)
            self.feed(self.decoder.decode(*message, received_s).readings)
            if self.restarts:
                self.decoder.restart()
        return self

    def faults(self):
        return [
            (alert.change, alert.finding.subject, alert.finding.details["fault"])
            for alert in self.alerts
            if alert.finding.kind == "sensor_fault"
        ]


def at(minute):
    return START_S + 60 * minute


def total(minute, event="DDATA", node="cab", **more):
    """Return a sample of a total that rises by 60 a minute."""
    metric = {"name": "Total", "long": 1000 + round(60 * minute)} | more
    return make.sparkplug(event, metric, node=node, time_s=at(minute))


def totals(first, last, **more):
    return [total(sixth / 6, **more) for sixth in range(round(first * 6), round(last * 6) + 1)]


def passages(first, last):
    minutes = [quarter / 4 + 0.01 for quarter in range(round(first * 4), round(last * 4))]
    return [make.sparkplug("DDATA", {"name": "Loop", "bool": True}, time_s=at(m)) for m in minutes]


def cars(first, last):
    return [make.frigate(at(quarter / 4) + 1) for quarter in range(first * 4, last * 4)]


def steady(count, *spans):
    return {minute: count for first, last in spans for minute in range(first, last)}


@pytest.fixture(params=[False, True], ids=["running", "restarting"])
def dead(request):
    """A controller that counted for five and a half minutes, and has been dead for ten."""
    return Site("sparkplug-b", request.param).hear(*totals(0, 5.5), DEATH).wait(600)


def test_silence_after_a_death_is_missing_data_and_a_fault(dead):
    assert dead.counts(TOTAL) == steady(60, (0, 5))
    assert dead.faults() == [("opened", TOTAL, "offline")]


def test_the_same_silence_without_a_death_is_an_empty_road():
    site = Site("sparkplug-b").hear(*totals(0, 5.5)).wait(600)
    assert site.counts(TOTAL)[10] == 0 and site.faults() == []


@pytest.mark.parametrize("counted_meanwhile", [True, False])
def test_without_history_the_gap_stays_missing(dead, counted_meanwhile):
    behind = 0 if counted_meanwhile else 600
    for sixth in range(93, 121):
        event = "DBIRTH" if sixth == 93 else "DDATA"
        dead.hear(total(sixth / 6, event, long=1000 + 10 * sixth - behind))
    assert dead.counts(TOTAL) == steady(60, (0, 5), (16, 20))
    assert [change for change, *_ in dead.faults()] == ["opened", "resolved"]


@pytest.mark.parametrize("flushed_at", [15.5, 16.5, 18])
def test_history_fills_the_gap_whenever_it_is_flushed(dead, flushed_at):
    dead.hear(total(15.5, "DBIRTH"), *totals(15.5, flushed_at)[1:])
    dead.hear(*totals(5.5, 15.4, historical=True)[1:], *totals(flushed_at, 20)[1:])
    assert dead.counts(TOTAL) == steady(60, (0, 20))


def test_history_that_comes_at_once_is_scored(dead):
    dead.hear(total(15.5, "DBIRTH"), *totals(5.5, 15.4, historical=True), *totals(15.6, 20))
    assert dead.pipeline.unscored()["out_of_order"] == 0


def test_a_birth_dated_by_its_last_change_is_no_history(dead):
    dead.hear(total(15.5, "DBIRTH", ms=round(at(14) * 1000), long=1840))
    dead.hear(*totals(5.5, 14, historical=True)).wait(180)
    assert dead.counts(TOTAL) == steady(60, (0, 14)) | steady(0, (14, len(dead.counts(TOTAL))))


@pytest.mark.parametrize(("kept_from", "filled_from"), [(5.5, 5), (10, 11)])
def test_passages_fill_only_the_part_of_the_gap_that_the_device_kept(kept_from, filled_from):
    site = Site("sparkplug-b", field=("Loop",), kind="passage").hear(*passages(0, 5.5), DEATH)
    site.wait(600).hear(make.sparkplug("DBIRTH", time_s=at(15.5)))
    site.hear(*passages(kept_from, 15.5), *passages(15.5, 20.5))
    assert site.counts(LOOP) == steady(4, (0, 5), (filled_from, 20))


def test_only_the_dead_nodes_sensors_stop():
    site = Site("sparkplug-b")
    for pair in zip(totals(0, 5.5), totals(0, 5.5, node="other"), strict=True):
        site.hear(*pair)
    site.hear(DEATH, *totals(5.6, 20, node="other"))
    assert site.counts(TOTAL) == steady(60, (0, 5))
    assert site.counts("city/other/io/Total") == steady(60, (0, 20))
    assert site.faults() == [("opened", TOTAL, "offline")]


def test_a_reconnection_loses_nothing_and_raises_nothing():
    site = Site("sparkplug-b").hear(*totals(0, 5.5), DEATH, total(5.51, "DBIRTH"))
    assert site.hear(*totals(5.6, 10)).counts(TOTAL) == steady(60, (0, 10))
    assert site.faults() == []


@pytest.mark.parametrize("word", [b"offline", b"stopped"])
def test_frigates_cameras_give_zeros_again_once_it_is_online(word):
    site = Site("frigate").hear(*cars(0, 5), ("frigate/available", word)).wait(600)
    site.hear(("frigate/available", b"online"), minute=14.8).wait(240)
    assert site.counts("gate/north") == steady(4, (0, 4)) | steady(0, (15, 18))
    assert [change for change, *_ in site.faults()] == ["opened", "resolved"]


def test_an_outage_that_is_read_from_a_queue_gives_no_zeros():
    notices = [("frigate/available", word) for word in (b"offline", b"online")]
    site = Site("frigate").hear(*cars(0, 5), *notices, *cars(60, 66), minute=600)
    assert site.counts("gate/north") == steady(4, (0, 4), (60, 64))


def test_an_axis_cameras_last_will_is_heard_beside_its_sources_topic():
    decoder = make.Decoder("axis-aoa", "axis/+/event/CameraApplicationPlatform/#")
    assert "axis/+/event/connection" in decoder.sources[0].filters
    (reading,) = decoder.decode(*make.axis()).readings
    will = decoder.decode(f"axis/{make.SERIAL}/event/connection", {"connected": False})
    assert [(each.sensor, each.online) for each in will.readings] == [(reading.sensor, False)]
    assert decoder.decode("axis/other/event/connection", {"connected": False}).readings == []
