"""Fit, start two brokers, the daemon and the desk, play a few days, and say what came of it."""

import shutil
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from kerbwatch.core import topics
from kerbwatch.core.bundle import write_bundle
from kerbwatch.core.errors import InputError, KerbwatchError
from kerbwatch.core.times import DAY_S, spell_duration
from kerbwatch.daemon.status import ask_status
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session
from kerbwatch_exporters.demo.broker import EmbeddedBroker
from kerbwatch_exporters.demo.control_room import ControlRoom
from kerbwatch_exporters.demo.desk import DESK_FOLDER, DESK_LOG_FILE, Desk
from kerbwatch_exporters.demo.gateway import (
    CONFIG_FILE,
    LOG_FILE,
    MODELS_FOLDER,
    STATE_FOLDER,
    Gateway,
)
from kerbwatch_exporters.demo.relay import Relay
from kerbwatch_exporters.demo.scenario import PLAYED_DAYS, TIMEZONE, Scenario, build_scenario
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from kerbwatch_exporters.history.writer import write_history
from kerbwatch_exporters.replay.play import Prefixes, play

Say = Callable[[str], None]

PAST_FOLDER, PLAYED_FOLDER, ALERTS_FILE = "history", "played", "alerts.jsonl"
REPORT_FILE = "report.html"
_OUTPUTS = (
    REPORT_FILE,
    PAST_FOLDER,
    PLAYED_FOLDER,
    ALERTS_FILE,
    MODELS_FOLDER,
    CONFIG_FILE,
    LOG_FILE,
    STATE_FOLDER,
    DESK_FOLDER,
    DESK_LOG_FILE,
)
_MARK = ".kerbwatch-demo"
_PATIENCE_S = 180


def run_demo(out: Path, play_s: float, say: Say) -> None:
    """Run the demo, playing its days in about `play_s` seconds. Raise if it goes wrong."""
    _clear(out)
    say("1. The data")
    scenario = build_scenario()
    write_history(scenario.past, out / PAST_FOLDER)
    write_history(scenario.played, out / PLAYED_FOLDER)
    for source in scenario.sources:
        say(f"   {source}")

    say(f"\n2. Fitting models on {len(scenario.past):,} earlier readings")
    result = fit_models(scenario.past, FitOptions(timezone=TIMEZONE))
    write_bundle(result.bundle, out / MODELS_FOLDER)
    for line in result.fitted:
        say(f"   {line}")

    say("\n3. Starting the chain: sensors > broker > daemon > uplink > broker > desk")
    with ExitStack() as stack:
        local, upstream = (stack.enter_context(EmbeddedBroker()) for _ in range(2))
        uplink = stack.enter_context(Relay(upstream.port))
        gateway = stack.enter_context(Gateway(out, local.url, uplink.url))
        desk = stack.enter_context(Desk(out, upstream.url))
        alerts = stack.enter_context(Session(_broker(upstream), [topics.all_alerts()]))
        log = stack.enter_context((out / ALERTS_FILE).open("w", encoding="utf-8"))
        room = ControlRoom(alerts, scenario, log, say)
        _wait_for(gateway, room, local_connected=True, upstream_connected=True)
        desk.wait_for_gateway()
        say(f"   Open the desk now, to see the days go by: {desk.url}")

        say(f"\n4. Playing {PLAYED_DAYS} days in {play_s:g} s. Times are Auckland's.")
        with Session(_broker(local)) as sensors:
            story = _Story(scenario, sensors, room, gateway, uplink)
            speed = PLAYED_DAYS * DAY_S / play_s
            play(scenario.played, sensors, Prefixes(), speed, story.advance)
        _wait_for(gateway, room, readings_stored=len(scenario.played), outbox_pending=0)
        while room.listen(1):
            pass
        incidents = desk.incidents()
    _conclude(scenario, room, story.waited, incidents, say)


class _Story:
    """Cuts and mends the uplink, and announces what is planted, as the data's clock gets there."""

    def __init__(
        self,
        scenario: Scenario,
        sensors: Session,
        room: ControlRoom,
        gateway: Gateway,
        uplink: Relay,
    ) -> None:
        self._sensors, self._room, self._gateway, self._uplink = sensors, room, gateway, uplink
        self._sent = 0
        self.waited = 0
        beats: list[tuple[float, Callable[[float], None]]] = [
            (scenario.cut_s[0], self._cut),
            (scenario.cut_s[1], self._mend),
        ]
        for plant in scenario.plants:
            text = f"-- Planted: {plant.subject} {plant.story}."
            beats.append((plant.time_s, partial(room.tell, text=text)))
        self._beats = sorted(beats, key=lambda beat: beat[0])

    def advance(self, sent: int, now_s: float) -> None:
        self._sent = sent
        self._room.listen()
        while self._beats and self._beats[0][0] <= now_s:
            time_s, act = self._beats.pop(0)
            act(time_s)

    def _catch_up(self) -> None:
        """Wait for the daemon, so that the story keeps its order on a slow machine."""
        self._sensors.flush()
        _wait_for(self._gateway, self._room, readings_stored=self._sent)

    def _cut(self, time_s: float) -> None:
        self._catch_up()
        _wait_for(self._gateway, self._room, outbox_pending=0)
        self._uplink.cut()
        self._room.tell(time_s, "-- The uplink is cut. The daemon carries on alone.")

    def _mend(self, time_s: float) -> None:
        self._catch_up()
        self.waited = self._gateway.status()["outbox_pending"]
        self._uplink.mend()
        self._room.tell(time_s, f"-- The uplink is back. Waiting in the outbox: {self.waited}.")
        _wait_for(self._gateway, self._room, upstream_connected=True, outbox_pending=0)


def _broker(embedded: EmbeddedBroker) -> Broker:
    return Broker(url=embedded.url, protocol="3.1.1")


def _wait_for(gateway: Gateway, room: ControlRoom, **wanted: object) -> None:
    deadline_s = time.monotonic() + _PATIENCE_S
    while not wanted.items() <= (status := gateway.status()).items():
        if time.monotonic() > deadline_s:
            found = {key: status.get(key) for key in wanted}
            raise KerbwatchError(f"The demo waited in vain for {wanted}: the daemon has {found}.")
        room.listen(0.1)


def _clear(out: Path) -> None:
    """Remove what an earlier demo left, and nothing else."""
    found = [out / name for name in _OUTPUTS if (out / name).exists()]
    if found and not (out / _MARK).exists():
        raise InputError(f"{found[0]} is not from a demo, and would be lost. Give another --out.")
    if ask_status(out / STATE_FOLDER):
        raise InputError(f"Another demo is running in {out}. Wait for it, or give another --out.")
    for path in found:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    out.mkdir(parents=True, exist_ok=True)
    (out / _MARK).touch()


def _conclude(
    scenario: Scenario, room: ControlRoom, waited: int, incidents: list[dict[str, Any]], say: Say
) -> None:
    say(f"\n5. The daemon stored all {len(scenario.played):,} readings")
    delays_s = {plant: room.delay_s(plant) for plant in scenario.plants}
    for plant, delay_s in delays_s.items():
        outcome = "MISSED" if delay_s is None else f"{plant.kind} in {spell_duration(delay_s)}"
        say(f"   Planted: {plant.subject} {plant.story}: {outcome}.")
    say(f"   The {waited} alert events that were raised during the cut arrived after it.")
    origins = Counter(room.opened_by_origin())
    shares = ", ".join(f"{origin}: {number}" for origin, number in origins.most_common())
    say(f"   Alerts opened: {origins.total()} ({shares}).")
    say(f"   The desk made {len(incidents)} incidents of them. Those of several alerts:")
    for incident in incidents:
        if len(incident["episodes"]) > 1:
            say(f"     {incident['label']}: {incident['summary']}")
    if None in delays_s.values():
        raise KerbwatchError("Something planted raised no alert.")
