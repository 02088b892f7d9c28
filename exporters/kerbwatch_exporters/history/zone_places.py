"""Where a time zone is: its country, and the position of the city that it is named after."""

import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class ZonePlace(NamedTuple):
    country: str
    lat: float
    lon: float


@cache
def place_of(timezone: str | None) -> ZonePlace | None:
    """Return None for a zone of no one place, such as UTC."""
    for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines():
        found = re.match(r"(\w\w)\t([+-]\d\d)(\d\d)\d*([+-]\d{3})(\d\d)\d*\t(\S+)", line)
        if found and found[6] == timezone:
            lat, lon = (
                float(f"{found[n][0]}1") * (abs(int(found[n])) + int(found[n + 1]) / 60)
                for n in (2, 4)
            )
            return ZonePlace(found[1], lat, lon)
    return None
