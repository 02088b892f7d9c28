"""Tell which of the sensors and routes that are heard have a model."""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from kerbwatch.core.readings import Fix
from kerbwatch.core.state import pack, unpack
from kerbwatch.core.times import DAY_S


class Coverage(NamedTuple):
    noun: str  # "sensor" or "route".
    modelled: dict[str, str]  # Each with its source.
    unmodelled: dict[str, str]
    is_fitted: bool  # Whether the bundle has any model of this kind.

    @property
    def names(self) -> list[str]:
        """Those that have no model, as they are shown."""
        return [name or "unnamed" for name in self.unmodelled]

    @classmethod
    def of(
        cls, noun: str, heard: Mapping[str, str], knows: Callable[[str], bool], is_fitted: bool
    ) -> "Coverage":
        coverage = cls(noun, {}, {}, is_fitted)
        for name, source in heard.items():
            (coverage.modelled if knows(name) else coverage.unmodelled)[name] = source
        return coverage


class HeardRoutes:
    """Each route's latest source and time. Fixes that name no route count as the route ""."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._heard: dict[str, tuple[str, float]] = {}

    def hear(self, source: str, fix: Fix) -> None:
        route, heard = fix.route or "", self._heard
        if route not in heard and len(heard) >= self._most:
            del heard[next(iter(heard))]
        heard[route] = source, fix.time_s

    def lately(self, now_s: Mapping[str, float]) -> dict[str, str]:
        """Return the source of each route that was heard within a day of that source's time."""
        routes = {
            route: source
            for route, (source, time_s) in self._heard.items()
            if time_s >= now_s.get(source, inf) - DAY_S
        }
        # Where routes are named, a bus without one is out of service.
        return {route: source for route, source in routes.items() if route} or routes

    def snapshot(self) -> bytes:
        return pack(self._heard)

    def restore(self, content: bytes) -> None:
        self._heard = unpack(content, dict[str, tuple[str, float]])
