"""Fit every model that a history allows, and put them in one bundle."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec import Struct, to_builtins

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import InputError
from kerbwatch_exporters.fit.buses.network import fit_buses
from kerbwatch_exporters.fit.counts.sensors import fit_counts
from kerbwatch_exporters.fit.work import Fitted, Workers
from kerbwatch_exporters.history.layout import BUNDLE_SECTION
from kerbwatch_exporters.history.layout_file import as_section
from kerbwatch_exporters.history.tables import History

PERIOD_SECTION = "fitted_period"


class FittedPeriod(Struct, frozen=True):
    """The times of the first and last reading, so that `evaluate` can keep clear of them."""

    first_s: float
    last_s: float


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    timezone: str
    alerts_per_month: float | None = None  # Per sensor; None for the default.
    holidays: str | dict[str, str] | None = None  # A region, as AU-VIC, or names by ISO date.
    gtfs: Path | None = None


def fit_models(history: History, options: FitOptions, workers: Workers | None = None) -> Fitted:
    """Return the bundle, with what was fitted and skipped. Raise if nothing could be fitted."""
    workers = workers or Workers()
    parts = []
    if len(history.counts):
        parts.append(
            fit_counts(
                history, options.timezone, workers, options.alerts_per_month, options.holidays
            )
        )
    if len(history.fixes):
        parts.append(fit_buses(history, options.timezone, workers, options.gtfs))
    whole = Fitted(Bundle(options.timezone))
    for part in parts:
        whole.bundle = whole.bundle.merged(part.bundle)
        whole.fitted += part.fitted
        whole.skipped += part.skipped
    if not whole.fitted:
        causes = whole.skipped or ["There are no counts or fixes in these files, in that period."]
        raise InputError("\n  ".join(["Nothing could be fitted.", *causes]))
    times_s = [t["time_s"].to_numpy() for t in (history.counts, history.fixes) if len(t)]
    period = FittedPeriod(float(min(map(np.min, times_s))), float(max(map(np.max, times_s))))
    whole.bundle.sections[PERIOD_SECTION] = to_builtins(period)
    if layouts := as_section(history.layouts):  # A gateway has no use for them, and ignores them.
        whole.bundle.sections[BUNDLE_SECTION] = layouts
    return whole
