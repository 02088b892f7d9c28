"""One round of `refit`: collect from every gateway, then fit, check and push for each."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from kerbwatch.core import topics
from kerbwatch.core.errors import InputError
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.cells import counted
from kerbwatch_exporters.refit.collector import Collected, collect
from kerbwatch_exporters.refit.fitting import Fit, Fitter
from kerbwatch_exporters.refit.folder import Town, bundle_digest
from kerbwatch_exporters.releases.audience import Audience, Standing
from kerbwatch_exporters.releases.delivery import Delivery
from kerbwatch_exporters.releases.draft import draft_release

UP_TO_DATE, APPLIED, READY = "up to date", "applied", "ready"


class Result(NamedTuple):
    outcome: str
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class Round:
    town: Town
    broker: Broker
    key: Ed25519PrivateKey
    wait_s: float
    max_bytes: float  # From each gateway.
    is_dry: bool
    workers: Workers
    tell: Callable[[str, list[str]], None]  # Gets a gateway's name, and some sentences on it.

    def run(self, audience: Audience) -> dict[str, Result]:
        fitter = Fitter(self.town, self.workers)
        transfers = collect(self.town, self.broker, self.key, audience, self.wait_s, self.max_bytes)
        results = {name: Result("not collected", t.problem) for name, t in transfers.items()}
        releases = {}
        for name, fit in fitter.fit([name for name, t in transfers.items() if t.can_be_fitted]):
            results[name] = self._result_of(name, fit)
            notes = [] if results[name].outcome == UP_TO_DATE else fit.notes
            self.tell(name, [_spell_transfer(transfers[name]), *notes])
            if results[name].outcome == READY and not self.is_dry:
                try:
                    releases[name] = self._send(name)
                except InputError as error:
                    results[name] = Result("failed", str(error))
        for standing in self._follow(releases) if releases else ():
            results[standing.gateway] = Result(standing.stage, standing.reason)
            if standing.stage == APPLIED:
                self.town.gateway(standing.gateway).note_applied()
        for name, transfer in transfers.items():
            if transfer.can_be_fitted and transfer.problem:
                outcome, reason = results[name]
                outcome = "behind" if outcome in (UP_TO_DATE, APPLIED, READY) else outcome
                results[name] = Result(outcome, f"{reason} {transfer.problem}".strip())
        return dict(sorted(results.items()))

    def _result_of(self, name: str, fit: Fit) -> Result:
        folder = self.town.gateway(name)
        if fit.result != "passed":
            return Result(fit.result, fit.reason)
        if bundle_digest(folder.models) == bundle_digest(folder.running):
            return Result(UP_TO_DATE)
        return Result(READY, f"Its new models are in {folder.models}.")

    def _send(self, name: str) -> str:
        draft = draft_release(None, self.town.gateway(name).models)
        with Delivery(draft, self.key, Audience([name], []), [self.broker]) as delivery:
            delivery.send()
        return delivery.release

    def _follow(self, releases: dict[str, str]) -> list[Standing]:
        """Wait for the outcomes of many releases, over one connection."""
        audiences = {name: Audience([name], []) for name in releases}
        wanted = [topic for audience in audiences.values() for topic in audience.subscriptions()]
        deadline_s = time.monotonic() + self.wait_s
        with Session(self.broker, wanted) as session:
            messages = session.retained()
            while True:
                for message in messages:
                    audiences[topics.gateway_of(message.topic)].take(message)
                standings = [a.standings(releases[name])[0] for name, a in audiences.items()]
                if all(s.is_final for s in standings) or time.monotonic() >= deadline_s:
                    return standings
                messages = session.receive(0.2)


def _spell_transfer(transfer: Collected) -> str:
    readings = counted(transfer.readings, "reading")
    return f"Collected {readings} in {transfer.size_bytes / 1000:,.0f} kB."
