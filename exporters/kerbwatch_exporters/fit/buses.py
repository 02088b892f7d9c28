"""The outline of fitting on buses; it fits nothing yet."""

from pathlib import Path

from kerbwatch.bundle import Bundle
from kerbwatch_exporters.fit.work import Fitted, Workers
from kerbwatch_exporters.history.tables import History


def fit_buses(
    history: History, timezone: str, workers: Workers, gtfs: Path | None = None
) -> Fitted:
    return Fitted(Bundle(timezone))
