"""NMEA 0183 RMC and GGA sentences from any talker, one or several to a message."""

import re
from datetime import UTC, date, datetime, time
from typing import Any

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from kerbwatch.core.readings import Fix
from kerbwatch.core.times import DAY_S, MINUTE_S
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, Unreadable, number

ROLLOVER_S = 1024 * 7 * DAY_S
MAX_VEHICLES = 5000

_SENTENCE = re.compile(rb"\$[A-Z]{2}(RMC|GGA),[^$*\r\n]{0,200}(\*[0-9A-Fa-f]{2})?")
_ANY_SENTENCE = re.compile(rb"[$!][A-Z0-9]{4,8},")
_UNMEASURED_MODES = ("N", "E", "M", "S")  # None, estimated, manual and simulated.
_MEASURED_QUALITIES = range(1, 6)


def recognise(sample: Sample) -> Proposal | None:
    return Proposal("nmea") if _SENTENCE.search(sample.payload) else None


def read(message: DeviceMessage) -> None:
    values.check_length(message.payload.count(b"$"))
    if not _ANY_SENTENCE.search(message.payload):
        raise Unreadable("not_nmea", "The payload holds no NMEA sentence.")
    # RMC has the date and the speed, so it goes first, and a GGA beside it is not needed.
    found = sorted(_SENTENCE.finditer(message.payload), key=lambda match: match[1] != b"RMC")
    if not found:
        raise Skipped("There is no RMC or GGA sentence.")
    vehicle = message.sender(None, "vehicle")
    for match in found:
        with message.item:
            if not match[2]:
                raise Unreadable("bad_checksum", "A sentence has no checksum.")
            reader = _rmc if match[1] == b"RMC" else _gga
            message.add(reader(message, vehicle, _parse(match[0])))
    message.item.readings.sort(key=lambda fix: fix.time_s)


def _parse(line: bytes) -> Any:
    try:
        sentence = NMEAReader.parse(line)
    except NMEAParseError:
        raise Unreadable("bad_checksum", "A sentence's checksum is wrong.") from None
    except (NMEAMessageError, NMEATypeError, ValueError, OverflowError):
        sentence = None
    if sentence is None:
        raise Unreadable("bad_field", "A sentence has a malformed field.")
    return sentence


def _rmc(message: DeviceMessage, vehicle: str, sentence: Any) -> Fix:
    time_of_day_s = _note_rmc(message, vehicle, sentence)
    status, mode = getattr(sentence, "status", ""), getattr(sentence, "posMode", "")
    if status != "A" or mode in _UNMEASURED_MODES:
        raise Skipped("The receiver has no fix.")
    day = getattr(sentence, "date", None)
    if not isinstance(day, date) or time_of_day_s is None:
        raise Unreadable("bad_field", "An RMC sentence lacks its date or time.")
    time_s = datetime.combine(day, time(), UTC).timestamp() + time_of_day_s
    # Any other difference from arrival may be the gateway's own clock, so the pipeline judges it.
    behind_s = (message.received_s or time_s) - time_s
    if behind_s > ROLLOVER_S / 2 and (behind_s + DAY_S) % ROLLOVER_S <= 2 * DAY_S:
        raise Unreadable(
            "wrong_clock",
            "The date is 1,024 weeks early: the receiver missed a GPS week rollover. Update it.",
        )
    speed_kmh = values.optional_number(sentence.spd, "speed", values.KMH_PER["knots"])
    return Fix(vehicle, time_s, *_place(sentence), speed_kmh)


def _note_rmc(message: DeviceMessage, vehicle: str, sentence: Any) -> float | None:
    time_of_day_s = _time_of_day_s(sentence)
    recent_s = message.channel.recent_s
    if len(recent_s) >= MAX_VEHICLES:
        recent_s.clear()
    if time_of_day_s is not None:
        recent_s[vehicle] = time_of_day_s
    return time_of_day_s


def _gga(message: DeviceMessage, vehicle: str, sentence: Any) -> Fix:
    time_of_day_s = _time_of_day_s(sentence)
    if getattr(sentence, "quality", 0) not in _MEASURED_QUALITIES or time_of_day_s is None:
        raise Skipped("The receiver has no fix.")
    rmc_s = message.channel.recent_s.get(vehicle)
    if rmc_s is not None and abs(_nearest_s(time_of_day_s, rmc_s) - rmc_s) <= 5 * MINUTE_S:
        raise Skipped("The receiver also sends RMC, which is used in place of GGA.")
    return Fix(vehicle, _nearest_s(time_of_day_s, message.arrival_s()), *_place(sentence))


def _nearest_s(time_of_day_s: float, near_s: float) -> float:
    return time_of_day_s + round((near_s - time_of_day_s) / DAY_S) * DAY_S


def _time_of_day_s(sentence: Any) -> float | None:
    clock = getattr(sentence, "time", None)
    if not isinstance(clock, time):
        return None
    return clock.hour * 3600 + clock.minute * 60 + clock.second + round(clock.microsecond / 1e6, 3)


def _place(sentence: Any) -> tuple[float, float]:
    lat, lon = (number(getattr(sentence, key, None), key) for key in ("lat", "lon"))
    return round(lat, 7), round(lon, 7)
