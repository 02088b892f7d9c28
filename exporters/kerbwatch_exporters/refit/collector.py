"""Run every gateway's transfer at once, over one connection to the broker."""

import secrets
import time
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from kerbwatch.collection import messages as wire
from kerbwatch.core import topics
from kerbwatch.core.errors import printable
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session
from kerbwatch.releases.release import FINAL_STAGES, Refusal, Report, report_topic
from kerbwatch.releases.signing import seal, sealed_id
from kerbwatch_exporters.refit.folder import Town
from kerbwatch_exporters.refit.transfer import Transfer
from kerbwatch_exporters.releases.audience import Audience

ASK_AGAIN_S = 5.0
MAX_PATIENCE_S = 60.0
MIN_PATIENCE_S = 10.0
_LOOK_EVERY_S = 0.1
_ACL_LINE = f"`pattern write {topics.collection_answer('%u')}`"
_TOO_OLD = "Its kerbwatch is too old to send readings. Upgrade it; its config can stay as it is."


@dataclass
class Collected:
    """How a gateway's transfer went."""

    problem: str = ""  # Why it was not finished.
    can_be_fitted: bool = False  # It was finished, or stopped only by the cap.
    readings: int = 0
    size_bytes: int = 0  # Of the requests and the answers.


class _Dialogue:
    """One gateway's transfer, with the request that awaits its answer."""

    def __init__(self, name: str, town: Town, key: Ed25519PrivateKey, max_bytes: float) -> None:
        self.name, self.result = name, Collected()
        self.is_over = self.has_answered = False
        self.heard_s = time.monotonic()
        self.asked_s, self.request = -inf, ""
        self._key, self._max_bytes = key, max_bytes
        self._transfer = Transfer(town, name)
        self._steps = self._transfer.steps()
        self._question = next(self._steps)
        self._challenge = secrets.token_urlsafe(12)  # No gateway's: it makes the request unique.

    def ask(self, session: Session, now_s: float) -> None:
        room = session.link.max_packet_bytes
        request = wire.Request(
            wire.FORMAT_VERSION, self.name, self._challenge, self._question, room
        )
        sealed = seal(wire.encode_request(request), self._key)
        self.asked_s, self.request = now_s, sealed_id(sealed)
        self.result.size_bytes += len(sealed)
        session.publish(topics.collection_request(self.name), sealed)

    def take(self, payload: bytes, now_s: float) -> None:
        try:
            answer = wire.parse_answer(payload)
            if answer.request != self.request:
                return
            self.result.size_bytes += len(payload)
            self._challenge, self.asked_s, self.request = answer.challenge, -inf, ""
            self.has_answered = True
            if isinstance(answer.reply, wire.Refused):
                raise Refusal(f"It refused. {printable(answer.reply.reason, 300)}")
            if not isinstance(answer.reply, wire.Stale):
                self.heard_s = now_s
                self._question = self._steps.send(answer.reply)
            if self.result.size_bytes >= self._max_bytes:
                self.end("It reached --max-mb. The next run collects more.")
                self.result.can_be_fitted = self._transfer.has_models
        except StopIteration:
            self.end("")
            self.result.can_be_fitted = True
        except Refusal as refusal:
            self.end(str(refusal))

    def end(self, problem: str) -> None:
        self.is_over = True
        self.result.problem, self.result.readings = problem, self._transfer.readings


def collect(
    town: Town,
    broker: Broker,
    key: Ed25519PrivateKey,
    audience: Audience,
    wait_s: float,
    max_bytes: float,
) -> dict[str, Collected]:
    """Return how it went for each gateway, and for each group that has none."""
    patience_s = min(max(wait_s, MIN_PATIENCE_S), MAX_PATIENCE_S)
    with Session(broker, audience.subscriptions()) as session:
        for message in session.retained():
            audience.take(message)
        results, dialogues = {}, {}
        for standing in audience.standings(release=""):
            name, report = standing.gateway, audience.reports.get(standing.gateway)
            if report and not report.collection_version:
                results[name] = Collected(_TOO_OLD)
            elif not topics.NAME.fullmatch(name) or audience.obstacle(name):
                results[name] = Collected(standing.reason)
            else:
                dialogues[name] = _Dialogue(name, town, key, max_bytes)
                results[name] = dialogues[name].result
        answers = map(topics.collection_answer, dialogues)
        session.link.subscribe([*audience.subscriptions(), *answers])
        while waiting := [dialogue for dialogue in dialogues.values() if not dialogue.is_over]:
            _prompt(waiting, session, audience, patience_s)
            for message in session.receive(_LOOK_EVERY_S):
                audience.take(message)
                dialogue = dialogues.get(topics.gateway_of(message.topic))
                if dialogue is None or dialogue.is_over:
                    continue
                if message.topic == topics.collection_answer(dialogue.name):
                    dialogue.take(message.payload, time.monotonic())
                elif message.topic == report_topic(dialogue.name):  # As after each reconnection.
                    dialogue.asked_s = -inf
    for name in dialogues:
        town.archive.prune(name)
    return results


def _prompt(
    dialogues: Iterable[_Dialogue], session: Session, audience: Audience, patience_s: float
) -> None:
    for dialogue in dialogues:
        now_s, report = time.monotonic(), audience.reports.get(dialogue.name)
        if report and not report.collection_version:
            dialogue.end(_TOO_OLD)
        elif report and dialogue.request and report.answer_refused == dialogue.request:
            dialogue.end(f"The broker refuses its answers. Its ACL needs {_ACL_LINE}.")
        elif now_s - dialogue.heard_s > patience_s:
            dialogue.end(_explain_silence(dialogue, audience))
        elif now_s - dialogue.asked_s > ASK_AGAIN_S and not _is_changing(report):
            dialogue.ask(session, now_s)


def _is_changing(report: Report | None) -> bool:
    """Whether it is taking a release, so that its models are not yet settled."""
    return report is not None and any(o.stage not in FINAL_STAGES for o in report.outcomes)


def _explain_silence(dialogue: _Dialogue, audience: Audience) -> str:
    if _is_changing(audience.reports.get(dialogue.name)):
        return "It is still taking a release."
    if dialogue.has_answered or audience.obstacle(dialogue.name):
        return "It stopped answering. The next run goes on from there."
    return (
        f"It does not answer. The broker's ACL needs {_ACL_LINE}, and must let this user read "
        "that topic."
    )
