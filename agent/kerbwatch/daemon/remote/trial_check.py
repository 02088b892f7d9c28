"""Watch a gateway on trial for the signs that it can still be reached, and still reads sensors."""

from kerbwatch.daemon.service import Host
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.releases.folder import Trial

MIN_TRIAL_S = 2.0


class TrialCheck:
    """What has been seen since the new settings took effect, or the daemon last started."""

    def __init__(self, trial: Trial, limit_s: float, now_s: float) -> None:
        self.trial = trial
        self.heard_header = False
        self.report: Receipt | None = None  # The latest report sent on the new settings.
        self._limit_s = limit_s
        self._began_s, self._before_s = now_s, trial.elapsed_s
        self._errors_before: int | None = None

    def is_overdue(self, now_s: float) -> bool:
        self.trial.elapsed_s = self._before_s + now_s - self._began_s
        return self.trial.elapsed_s >= self._limit_s

    def lack(self, host: Host, now_s: float) -> str | None:
        """Return what has yet to be shown, as a sentence, or None if the trial is passed."""
        transaction = host.ingest.transaction
        if transaction is None:
            return "The store could not be opened."
        errors = transaction.store.counters.detector_errors
        self._errors_before = errors if self._errors_before is None else self._errors_before
        if errors > self._errors_before:
            return "The detectors failed on it."
        if not host.upstream.connected:
            return host.upstream.problem
        if self.trial.needs_local and host.local.problem:
            return host.local.problem
        address = host.upstream.broker.address
        if not self.heard_header:
            return f"{address} did not deliver the release's header again. Is it the right broker?"
        if self.report is None or self.report.outcome != "accepted":
            return f"{address} did not accept the gateway's report. Check its ACL."
        if now_s - self._began_s < min(MIN_TRIAL_S, self._limit_s / 4):
            return "The daemon did not stay up."
        return None
