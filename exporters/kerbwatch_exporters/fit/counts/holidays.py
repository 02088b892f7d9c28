"""Look up a region's public holidays, for the history and for the years that a bundle may serve."""

import holidays

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import DAY_S
from kerbwatch.counts.calendar import date_of

_YEARS_AHEAD = 10


def public_holidays(region: str | dict[str, str], last_s: float) -> dict[str, str]:
    """Return their names by ISO date. A region is a country, or that and a part of it: AU-VIC.

    In its place may stand the holidays themselves, as an earlier bundle has them.
    """
    if isinstance(region, dict):
        return region
    country, _, part = region.strip().replace("_", "-").partition("-")
    country = country.upper()
    parts = holidays.list_supported_countries().get(country)
    if parts is None:
        raise InputError(
            f"--holidays: {region!r} names no country that is known. Give its ISO code, as DE, "
            "and a state or province if it has its own holidays, as AU-VIC."
        )
    by_name = {name.upper(): name for name in parts}
    if part and part.upper() not in by_name:
        choices = f"one of {', '.join(parts)}" if parts else "the country alone"
        raise InputError(f"--holidays: {country} has no region {part!r}. Give {choices}.")
    year = date_of(int(last_s // DAY_S)).year
    years = range(year - 2, year + _YEARS_AHEAD + 1)
    # The names would otherwise follow this machine's locale.
    days = holidays.country_holidays(country, by_name.get(part.upper()), years, language="en_US")
    return {day.isoformat(): name for day, name in sorted(days.items())}
