"""The names of months and weekdays, in English at once and in other languages when needed."""

from functools import cache

_LANGUAGES = (
    "de de_AT fr es pt it nl ca sv nb da fi et lv lt pl cs sk sl hr hu ro tr el ru uk bg id"
)


@cache
def _names(languages: str) -> tuple[dict[str, int], frozenset[str]]:
    from babel.dates import get_day_names, get_month_names

    months: dict[str, set[int]] = {"sept": {9}, "mrz": {3}}
    weekdays = {"tues", "thur", "thurs"}
    for language in languages.split():
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():
                    months.setdefault(name.lower().split()[-1].strip("."), set()).add(number)
                days = get_day_names(width, context, language).values()
                weekdays.update(name.lower().split("-")[0].strip(".") for name in days)
    # Listopad is October in Zagreb and November in Warsaw.
    agreed = {name: numbers.pop() for name, numbers in months.items() if len(numbers) == 1}
    return agreed, frozenset(weekdays)


def month_number(word: str) -> int | None:
    months, weekdays = _names("en")
    return months.get(word) or (None if word in weekdays else _names(_LANGUAGES)[0].get(word))


def is_weekday(word: str) -> bool:
    return word in _names("en")[1] or word in _names(_LANGUAGES)[1]
