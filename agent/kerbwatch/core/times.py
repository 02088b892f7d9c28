"""Turn times into Unix seconds and back, and durations into words."""

from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from kerbwatch.core.errors import InputError

MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86400

# Years 1900 to 9000: wide enough for any wrong clock, with room for date arithmetic either side.
EARLIEST_S = -2_208_988_800
LATEST_S = 221_845_392_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def format_utc(time_s: float) -> str:
    """Return ISO 8601 in UTC, with milliseconds only where there are any."""
    whole_ms = round(time_s * 1000)
    moment = _EPOCH + timedelta(milliseconds=whole_ms)
    text = moment.isoformat(timespec="milliseconds" if whole_ms % 1000 else "seconds")
    return text.removesuffix("+00:00") + "Z"


def parse_time(text: str, zone: tzinfo) -> float:
    """Read ISO 8601, local to `zone` if it has no offset. A date alone means midnight."""
    moment = datetime.fromisoformat(text.strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def time_zone(name: str) -> ZoneInfo:
    """Look up an IANA time zone by name."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        city = name.rpartition("/")[2].replace(" ", "_").lower()
        alike = sorted(z for z in available_timezones() if z.rpartition("/")[2].lower() == city)
        example = alike[0] if alike else "Australia/Melbourne"
        raise InputError(
            f"{name!r} is not a time zone. Give its IANA name, such as {example}."
        ) from None


def spell_duration(seconds: float) -> str:
    """Return a duration as an operator would say it: 30 s, 15 min, 1.5 h, 3 days."""
    if seconds < MINUTE_S:
        return f"{seconds:.0f} s"
    if seconds < 2 * HOUR_S and seconds != HOUR_S:
        return f"{seconds / MINUTE_S:.0f} min"
    if seconds < 2 * DAY_S:
        return f"{round(seconds / HOUR_S, 1):g} h"
    return f"{seconds / DAY_S:.0f} days"
