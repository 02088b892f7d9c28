"""The outline of fitting on counts; it fits nothing yet."""

from kerbwatch.bundle import Bundle
from kerbwatch_exporters.fit.work import Fitted, Workers
from kerbwatch_exporters.history.tables import History


def fit_counts(
    history: History,
    timezone: str,
    workers: Workers,
    alerts_per_month: float | None = None,
    holidays: str | None = None,
) -> Fitted:
    return Fitted(Bundle(timezone))
