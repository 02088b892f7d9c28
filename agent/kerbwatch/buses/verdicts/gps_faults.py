"""Raise one `sensor_fault` for a vehicle whose fixes stay bad, and resolve it when they mend."""

from typing import Literal

from msgspec import Struct

from kerbwatch.alerts.episodes import Episodes, Finding
from kerbwatch.buses.screening import Flaw
from kerbwatch.core.readings import Fix

CONCERN = "fixes/gps"
MIN_FIXES = 3
MENDED_AFTER_S = 120.0
UNDER_ROOF_S = 2700.0  # Sound units lose their position in bus stations and depots.

Fault = Flaw | Literal["stuck_clock"]

_WORDS: dict[Fault, str] = {
    "no_fix": "keeps reporting no position, or an impossible one",
    "jump": "keeps reporting places that the bus can't have reached",
    "frozen": "keeps repeating one position while it reports that the bus is moving",
    "stuck_clock": "keeps sending new positions with the same time",
}


class BadSpell(Struct, array_like=True, gc=False):
    """A time in which most of a vehicle's fixes are bad."""

    since_s: float
    last_s: float
    surplus: int = 0  # Bad fixes less good ones.


class GpsFaults:
    def __init__(self, episodes: Episodes, fault_after_s: float) -> None:
        self._episodes = episodes
        self._fault_after_s = fault_after_s

    def bad_fix(
        self, spell: BadSpell | None, fix: Fix, flaw: Flaw, good: Fix | None, at_stand: bool
    ) -> BadSpell:
        spell = spell or BadSpell(fix.time_s, fix.time_s)
        spell.last_s = fix.time_s
        spell.surplus += 1
        after_s = max(self._fault_after_s, UNDER_ROOF_S if at_stand else 0.0)
        if spell.surplus >= MIN_FIXES and fix.time_s - spell.since_s >= after_s:
            self._report(fix, flaw, spell.since_s, good)
        return spell

    def good_fix(self, spell: BadSpell, fix: Fix) -> BadSpell | None:
        """Return the spell, unless this fix ends it."""
        spell.surplus -= 1
        if fix.time_s - spell.last_s >= MENDED_AFTER_S:
            summary = "Its GPS unit is reporting good positions again."
            self._episodes.resolve(
                fix.vehicle, CONCERN, fix.time_s, summary, ending="normal", ended_s=spell.last_s
            )
            return None
        return spell if spell.surplus > 0 or self._episodes.get(fix.vehicle, CONCERN) else None

    def stuck_clock(self, fix: Fix, good: Fix | None) -> BadSpell:
        self._report(fix, "stuck_clock", fix.time_s, good)
        return BadSpell(fix.time_s, fix.time_s)

    def _report(self, fix: Fix, fault: Fault, since_s: float, good: Fix | None) -> None:
        if self._episodes.get(fix.vehicle, CONCERN):
            return
        finding = Finding(
            subject=fix.vehicle,
            concern=CONCERN,
            kind="sensor_fault",
            severity="minor",
            started_s=since_s,
            summary=f"The GPS unit of bus {fix.vehicle} {_WORDS[fault]}, so the bus is not being "
            "followed. Check the unit and its aerial.",
            lat=good.lat if good else None,
            lon=good.lon if good else None,
            details={"fault": fault},
        )
        self._episodes.report(finding, fix.time_s)

    def unheard(self, vehicle: str, at_s: float) -> None:
        summary = "The bus has stopped reporting; its GPS unit may still be faulty."
        self._episodes.resolve(vehicle, CONCERN, at_s, summary, ending="data_lost")
