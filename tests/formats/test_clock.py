"""Timestamps as devices write them, around clock changes too, and retained messages without one."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support import devices as make
from tests.support.devices import AT_S, Decoder

ZONE = "Europe/Berlin"
AUTUMN_S = datetime(2026, 10, 24, 22, tzinfo=UTC).timestamp()  # Midnight, before a 25-hour day.
SPRING_S = datetime(2026, 3, 28, 23, tzinfo=UTC).timestamp()


def local(time_s):
    return datetime.fromtimestamp(time_s, ZoneInfo(ZONE)).replace(tzinfo=None).isoformat()


def count(time, **more):
    return {"sensor": "a", "time": time, "count": 5, **more}


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-01T08:00:00Z",
        "2026-03-01t08:00:00z",
        "2026-03-01 19:00:00+1100",
        "2026-03-01T08:00:00.000000100Z",
        "2026-03-01 08:00:00 UTC",
        "2026-03-01T09:00",
        "20260301T090000",
        "20260301090000",
        *(AT_S * 1000**n for n in range(4)),
        f"{AT_S}.0",
    ],
)
def test_usual_spellings_of_a_time_agree(time):
    assert Decoder("count", bundle_zone=ZONE).decode("s", count(time)).readings[0].time_s == AT_S


def test_the_sources_timezone_wins_over_the_bundles():
    decoder = Decoder("count", bundle_zone=ZONE, timezone="Asia/Tokyo")
    assert decoder.decode("s", count("2026-03-01T17:00")).readings[0].time_s == AT_S


@pytest.mark.parametrize("is_live", [True, False], ids=["live", "backlog"])
@pytest.mark.parametrize("states_interval", [True, False])
@pytest.mark.parametrize("interval_s", [60, 900, 1800, 3600])
@pytest.mark.parametrize("midnight_s", [AUTUMN_S, SPRING_S])
def test_counts_keep_their_times_over_a_clock_change(
    midnight_s, interval_s, states_interval, is_live
):
    decoder = Decoder("count", timezone=ZONE)
    for time_s in range(int(midnight_s), int(midnight_s) + 5 * 3600, interval_s):
        payload = count(local(time_s), interval_s=interval_s if states_interval else None)
        received_s = time_s + interval_s + 2 if is_live else midnight_s + 9e5
        assert decoder.decode("s", payload, received_s).readings[0].time_s == time_s
        decoder.restart()


@pytest.mark.parametrize("interval_s", [900, 3600])
def test_local_starts_and_ends_keep_their_length_over_a_clock_change(interval_s):
    decoder = Decoder("json", timezone=ZONE, paths={"end": ("to",)})
    for midnight_s in (AUTUMN_S, SPRING_S):
        for time_s in range(int(midnight_s), int(midnight_s) + 5 * 3600, interval_s):
            payload = count(local(time_s), to=local(time_s + interval_s))
            [reading] = decoder.decode("s", payload).readings
            assert (reading.time_s, reading.interval_s) == (time_s, interval_s)


@pytest.mark.parametrize("interval_s", [900, 3600])
def test_a_redelivery_in_the_repeated_hour_keeps_its_time(interval_s):
    decoder, time_s = Decoder("count", timezone=ZONE), AUTUMN_S + 2 * 3600
    payload = count(local(time_s), interval_s=interval_s)
    for delay_s in (1, 40):
        assert (
            decoder.decode("s", payload, time_s + interval_s + delay_s).readings[0].time_s == time_s
        )


def test_a_bus_that_starts_on_the_second_pass_is_placed_by_its_arrival():
    time_s = AUTUMN_S + 3.5 * 3600
    payload = {"vehicle": "b", "time": local(time_s), "lat": 1, "lon": 2}
    decoded = Decoder("position", timezone=ZONE).decode("b", payload, time_s + 1)
    assert decoded.readings[0].time_s == time_s


def test_a_count_in_the_skipped_hour_cannot_displace_a_real_one():
    decoded = Decoder("count", timezone=ZONE).decode("s", count("2026-03-29T02:15"))
    assert (decoded.readings, decoded.rejection.cause) == ([], "wrong_clock")


def test_local_times_change_no_state_outside_the_repeated_hour():
    decoder = Decoder("count", timezone=ZONE)
    assert decoder.decode("s", count(local(AT_S))).readings
    assert decoder.router.changed_state() is None


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("json", ("a", 12)),
        ("json", ("a", b"on")),
        ("senml", ("a", [{"n": "a", "u": "count", "t": -5, "v": 1}])),
        ("nmea", make.nmea(make.GGA)),
        ("gtfs-rt", make.gtfs(make.gtfs_vehicle(timestamp=0), header_s=0)),
    ],
)
def test_a_retained_message_without_a_time_never_gets_that_of_arrival(name, message):
    assert Decoder(name).decode(*message).readings
    decoded = Decoder(name).decode(*message, received_s=None)
    assert (decoded.readings, decoded.rejection.cause) == ([], "no_time")


@pytest.mark.parametrize("name", make.SAMPLES)
def test_a_retained_message_with_a_time_reads_as_it_did(name):
    retained = Decoder(name).decode(*make.SAMPLES[name], received_s=None)
    assert retained.readings == Decoder(name).decode(*make.SAMPLES[name]).readings != []
