"""List the bus detectors."""

from typing import Any

from kerbwatch.buses.detectors.base import Detector
from kerbwatch.buses.detectors.delay import Delay
from kerbwatch.buses.detectors.off_route import OffRoute
from kerbwatch.buses.detectors.trip import Trip

DETECTORS: tuple[type[Detector[Any]], ...] = (Delay, OffRoute, Trip)
