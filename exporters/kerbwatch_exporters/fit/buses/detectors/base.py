"""What a bus detector's fitter is: a function `fit` in the module that has the detector's name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from importlib import import_module
from typing import Any

from kerbwatch.buses.detectors.registry import DETECTORS
from kerbwatch.buses.paths import Path
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.timings import Timings
from kerbwatch.buses.trips import Place
from kerbwatch.core.bundle import Arrays
from kerbwatch_exporters.fit.buses.tracks import Pass


@dataclass(frozen=True, kw_only=True)
class PathHistory:
    """One path, and the past trips that used it, oldest first."""

    number: int
    path: Path
    in_service: bool  # False for a way to a stand or a depot.
    official: bool
    timings: Timings
    trips: Sequence[list[Place]]
    passes: Sequence[Pass]
    rain: Rainfall
    zone: tzinfo


@dataclass(frozen=True, kw_only=True)
class PathModel:
    """One detector's model of one path."""

    arrays: Arrays = field(default_factory=dict)  # Under names that no other detector uses.
    entry: dict[str, Any] = field(default_factory=dict)  # Fields of the path's `PathEntry`.
    network: bytes | None = None
    raises: str | None = None  # For `fit` to print: the kind of alert that it makes possible,
    lacks: str | None = None  # and what more history would add.


def fitters() -> list[Callable[[PathHistory], PathModel]]:
    return [import_module(f"{__package__}.{detector.name}").fit for detector in DETECTORS]
