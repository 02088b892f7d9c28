"""Read the time of day from columns of its own."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats
from kerbwatch_exporters.history.dates import parse_moments, respelt
from kerbwatch_exporters.history.layout import ClockFormat
from kerbwatch_exporters.history.numbers import parse_numbers


@dataclass(frozen=True)
class Clock:
    column: Column
    form: ClockFormat = "text"
    first: int = 0  # The number of the hour or interval that starts at midnight.
    intervals_a_day: int = 24
    minute: Column | None = None
    second: Column | None = None
    am_pm: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return list(filter(None, (self.column, self.minute, self.second, self.am_pm)))

    def read(self) -> tuple[Floats, Floats]:
        """Return each row's seconds after midnight, and its offset from UTC or NaN."""
        column = self.column
        if self.form in ("text", "hh.mm.ss"):
            moments = parse_moments(column)
            if self.form == "hh.mm.ss":
                moments = respelt(column, [t.replace(".", ":") for t in column.texts.to_pylist()])
            clock_s, offset_s = moments.clock_s[column.codes], moments.offset_s[column.codes]
        else:
            clock_s = self._of_numbers(leading_numbers(column))
            clock_s[(clock_s < 0) | (clock_s > 2 * DAY_S)] = np.nan
            offset_s = np.full(len(clock_s), np.nan)
        for part, unit_s in ((self.minute, 60), (self.second, 1)):
            clock_s = clock_s + parse_numbers(part) * unit_s if part else clock_s
        if self.am_pm:
            clock_s = clock_s % (DAY_S / 2) + self.am_pm.is_one_of(["PM", "pm"]) * DAY_S / 2
        return clock_s, offset_s

    def _of_numbers(self, values: Floats) -> Floats:
        match self.form:
            case "hours":
                return ((values - self.first) * 60).round() * 60
            case "intervals":
                return (values - self.first) * DAY_S / self.intervals_a_day
            case "day-fraction":
                return (values * DAY_S).round()
            case "hh.mm":
                return values // 1 * HOUR_S + (values % 1 * 100).round() * 60
            case "hhmm":
                return values // 100 * HOUR_S + values % 100 * 60
            case "hhmmss":
                return values // 10_000 * HOUR_S + values // 100 % 100 * 60 + values % 100
        return values


def leading_numbers(column: Column) -> Floats:
    """Read numbers, and ranges such as 7-8 by their start."""
    starts = [re.sub(r"^(\d+) ?[-\u2013] ?\d+$", r"\1", t) for t in column.texts.to_pylist()]
    return parse_numbers(column.retold(pa.array(starts, pa.string())))
