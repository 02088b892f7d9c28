"""Group alerts into incidents: those that are linked, directly or through others, are one.

Invariants:
- The same events give the same incidents, in any order and however often each comes.
- Every alert is in exactly one incident.
- An incident's id comes from the alert of it that opened first, so later alerts don't change it.
"""

from collections import defaultdict
from collections.abc import Iterable

from kerbwatch_exporters.incidents.alert_state import AlertState, Event, fold, read_event
from kerbwatch_exporters.incidents.causes import ROUTE_WIDE_KINDS
from kerbwatch_exporters.incidents.incident import Incident, describe
from kerbwatch_exporters.incidents.links import (
    Traits,
    apart_m,
    are_linked,
    filed_under,
    looked_under,
    traits_of,
)


def group_incidents(events: Iterable[Event]) -> list[Incident]:
    """Return the incidents of some CloudEvents, oldest first. Raise ValueError for a non-alert."""
    return [describe(group) for group in group_alerts(fold(map(read_event, events)))]


def group_alerts(alerts: Iterable[AlertState]) -> list[list[AlertState]]:
    """Return each incident's alerts. Both are in order of opening."""
    ordered = sorted(alerts, key=lambda alert: (alert.opened_s, alert.started_s, alert.key))
    traits = [traits_of(alert) for alert in ordered]
    by_start = sorted(range(len(traits)), key=lambda number: traits[number].started_s)
    sets = _Sets(len(traits))
    _join_linked([n for n in by_start if not traits[n].is_route_wide], traits, sets)
    hosts = _nearest_hosts(by_start, traits)
    for guest, host in hosts.items():
        sets.join(guest, host)
    for kind in ROUTE_WIDE_KINDS:
        _join_linked(
            [n for n in by_start if traits[n].kind == kind and n not in hosts], traits, sets
        )
    groups: dict[int, list[AlertState]] = defaultdict(list)
    for number, alert in enumerate(ordered):
        groups[sets.find(number)].append(alert)
    return list(groups.values())


def _join_linked(by_start: list[int], traits: list[Traits], sets: "_Sets") -> None:
    # By key, then by set, so that a large incident is searched only up to a first link.
    index: dict[str, dict[int, list[int]]] = defaultdict(dict)
    for number in by_start:
        alert = traits[number]
        for filed in (index[key] for key in looked_under(alert) if key in index):
            for root, others in list(filed.items()):
                while others and traits[others[-1]].reach_s < alert.started_s:
                    others.pop()
                if not others:
                    del filed[root]
                elif sets.find(root) != sets.find(number) and any(
                    are_linked(alert, traits[other]) for other in reversed(others)
                ):
                    sets.join(root, number)
        for key in filed_under(alert):
            index[key].setdefault(sets.find(number), []).append(number)


def _nearest_hosts(by_start: list[int], traits: list[Traits]) -> dict[int, int]:
    """Return for each route-wide alert the nearest linked alert that is not route-wide."""
    if not any(alert.is_route_wide for alert in traits):
        return {}
    index: dict[tuple[str, bool], list[int]] = defaultdict(list)
    nearest: dict[int, tuple[float, int]] = {}
    for number in by_start:
        alert = traits[number]
        for key in looked_under(alert):
            others = index.get((key, not alert.is_route_wide), [])
            others[:] = [other for other in others if traits[other].reach_s >= alert.started_s]
            for other in others:
                if are_linked(alert, traits[other]):
                    guest, host = (number, other) if alert.is_route_wide else (other, number)
                    found = apart_m(alert, traits[other]), host
                    nearest[guest] = min(found, nearest.get(guest, found))
        for key in filed_under(alert):
            index[key, alert.is_route_wide].append(number)
    return {guest: host for guest, (_, host) in nearest.items()}


class _Sets:
    """Union-find over the numbers below `size`."""

    def __init__(self, size: int) -> None:
        self._parents = list(range(size))

    def find(self, number: int) -> int:
        parents = self._parents
        while parents[number] != number:
            parents[number] = parents[parents[number]]
            number = parents[number]
        return number

    def join(self, one: int, other: int) -> None:
        first, second = sorted((self.find(one), self.find(other)))
        self._parents[second] = first
