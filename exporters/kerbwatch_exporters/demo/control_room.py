"""Tell the demo's story as it unfolds, with the alerts as they arrive upstream."""

import shutil
import textwrap
from collections.abc import Callable
from datetime import datetime
from typing import IO

from kerbwatch.commands.following import Event, Follower
from kerbwatch.core.times import parse_time, time_zone
from kerbwatch.mqtt.session import Session
from kerbwatch_exporters.demo.scenario import TIMEZONE, Plant, Scenario

_STAMP = "%a %H:%M"


class ControlRoom:
    def __init__(
        self, session: Session, scenario: Scenario, log: IO[str], say: Callable[[str], None]
    ) -> None:
        self._session, self._scenario, self._log, self._say = session, scenario, log, say
        self._follower = Follower()
        self._zone = time_zone(TIMEZONE)
        self.events: list[Event] = []

    def tell(self, time_s: float, text: str) -> None:
        """Print a line of the story, stamped with the data's local time."""
        stamp = f"{datetime.fromtimestamp(time_s, self._zone):{_STAMP}}  "
        width = max(60, shutil.get_terminal_size((100, 0)).columns - 1)
        self._say(textwrap.fill(stamp + text, width, subsequent_indent=" " * (len(stamp) + 2)))

    def listen(self, timeout_s: float = 0) -> int:
        """Print the alerts that have come, and return how many messages there were."""
        messages = self._session.receive(timeout_s)
        for event in filter(None, (self._follower.take(m.payload) for m in messages)):
            self.events.append(event)
            self._log.write(event.json + "\n")
            data, origin = event.data, self._origin(event)
            heading = f"ALERT {event.change}: {data.kind} at {event.subject} ({origin})."
            self.tell(self._time_of(event), f"{heading} {data.summary}")
        return len(messages)

    def delay_s(self, plant: Plant) -> float | None:
        """Return how long after something planted began its alert was decided, if one was."""
        times_s = [self._time_of(event) for event in self.events if self._is_of(event, plant)]
        return min(times_s) - plant.time_s if times_s else None

    def opened_by_origin(self) -> list[str]:
        return [self._origin(event) for event in self.events if event.change == "opened"]

    def _origin(self, event: Event) -> str:
        episodes = {
            other.data.episode
            for other in self.events
            if any(self._is_of(other, plant) for plant in self._scenario.plants)
        }
        if event.data.episode in episodes:
            return "planted"
        if event.subject in self._scenario.real_sensors:
            return "real data"
        simulated = event.subject.startswith(("loop-", "bus-", "motorway-"))
        return "simulated data" if simulated else "all sensors"

    def _is_of(self, event: Event, plant: Plant) -> bool:
        soon_after = 0 <= self._time_of(event) - plant.time_s <= 3 * 3600
        return soon_after and (event.subject, event.data.kind) == (plant.subject, plant.kind)

    def _time_of(self, event: Event) -> float:
        return parse_time(event.time, self._zone)
