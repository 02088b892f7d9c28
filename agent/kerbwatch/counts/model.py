"""The count models as a bundle holds them.

The manifest's `counts` section lists the sensors. Those that count at the same interval form a
group, whose arrays are in `counts-<interval>.npz`. The last axis of every array runs over the
group's sensors, in the order of the list.
"""

from dataclasses import dataclass
from typing import Annotated, get_args

import msgspec
import numpy as np
from msgspec import Meta, Struct

from kerbwatch.core.bundle import Arrays, Bundle, BundleError
from kerbwatch.counts.calendar import WEEK_S, slot_length_s
from kerbwatch.counts.detectors import density, distribution, regression
from kerbwatch.counts.settings import Budget, Detector

SECTION = "counts"
VERSION = 1
DETECTORS: tuple[Detector, ...] = get_args(Detector)
BUDGETS = (0.01, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)  # Alerts a month.
DEFAULT_BUDGET = 3.0


class Sensor(Struct, frozen=True, kw_only=True, omit_defaults=True):
    id: str
    step_s: Annotated[int, Meta(ge=1)]
    edition: str  # Changes when it is fitted again, which discards what a gateway has learnt.
    peak: float  # A count that it seldom exceeds.
    site: Annotated[int, Meta(ge=0)] = 0  # Shared by the sensors of one junction.
    cluster: int = 0  # Shared by sensors with a similar week.
    phase_s: float = 0.0  # Its intervals start this long after a multiple of `step_s`.
    usual_gap_s: float = 0.0  # The longest that it routinely goes without reporting.
    name: str | None = None
    lat: float | None = None
    lon: float | None = None
    votes: bool = True  # On whether the whole city has changed.
    foreign: bool = False  # Another gateway's: it informs this one, and gets no score or alert.
    tuned: tuple[Detector, ...] = ()  # Detectors whose thresholds a person has set.


class Section(Struct, frozen=True, kw_only=True):
    version: int = VERSION
    sensors: tuple[Sensor, ...] = ()
    alerts_per_month: Budget = DEFAULT_BUDGET
    holidays: dict[Annotated[str, Meta(pattern=r"^\d{4}-\d\d-\d\d$")], str] = {}
    city_limit: float = 1e9  # The evidence that opens `citywide_change`.


@dataclass(frozen=True)
class GroupModel:
    step_s: int
    sensors: tuple[Sensor, ...]
    arrays: Arrays


def array_shapes(step_s: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each of a group's arrays, but for the last axis."""
    slots = WEEK_S // slot_length_s(step_s)
    cells = distribution.cells(step_s)
    return {
        "profile": (slots, 2),  # The usual count, and its standard deviation.
        "bands": (slots, 2),  # The quartiles of the count,
        "change_bands": (slots, 2),  # and of its change from the interval before.
        "drift": (7, 24),  # By hour of the week: the history's end, over the profile.
        "road": (2, 24, 2),  # By day off and hour: the usual occupancy and speed, or NaN.
        "mean_spread": (),
        "smoothed_spread": (),  # The share of the spread that is left after smoothing.
        "combined_unit": (),
        "peers": (regression.PEERS,),  # Places in the group, or -1.
        "lines": (24, 3, regression.PEERS),  # Slope, intercept and sigma.
        "edges": (cells, distribution.BINS - 1),
        "histograms": (cells, distribution.DEPTH, distribution.BINS),
        "peaks": (density.CELLS, density.DEPTH, density.PARTS),
        "thresholds": (len(DETECTORS),),
        "top_scores": (len(DETECTORS),),  # The highest in the history.
        "pattern_limits": (2,),  # The `distribution` and `density` that raise an alert.
        "flow_limits": (2, len(BUDGETS)),  # The evidence that opens a drop, and a surge.
    }


def read_models(bundle: Bundle) -> tuple[Section, list[GroupModel]]:
    """Return a bundle's count models, having checked that their parts fit together."""
    section = bundle.section(SECTION, Section) or Section()
    if section.version > VERSION:
        raise BundleError(
            f"its count models have version {section.version}, and this kerbwatch reads up to "
            f"{VERSION}"
        )
    groups = []
    for step_s in sorted({sensor.step_s for sensor in section.sensors}):
        sensors = tuple(sensor for sensor in section.sensors if sensor.step_s == step_s)
        arrays = bundle.arrays.get(_file(step_s), {})
        for name, shape in array_shapes(step_s).items():
            if name not in arrays or arrays[name].shape != (*shape, len(sensors)):
                raise BundleError(f"{name!r} in {_file(step_s)}.npz is missing or misshapen")
        if not np.isin(arrays["peers"], np.arange(-1, len(sensors))).all():
            raise BundleError(f"{_file(step_s)}.npz names a peer that it doesn't hold")
        groups.append(GroupModel(step_s, sensors, arrays))
    return section, groups


def with_models(bundle: Bundle, section: Section, groups: list[GroupModel]) -> Bundle:
    """Return the bundle with these count models in place of its own. `groups` lists the sensors."""
    sensors = tuple(sensor for group in groups for sensor in group.sensors)
    listed = msgspec.json.decode(
        msgspec.json.encode(msgspec.structs.replace(section, sensors=sensors))
    )
    arrays = {name: a for name, a in bundle.arrays.items() if not name.startswith(f"{SECTION}-")}
    arrays |= {_file(group.step_s): group.arrays for group in groups}
    return Bundle(bundle.timezone, bundle.sections | {SECTION: listed}, arrays, bundle.networks)


def _file(step_s: int) -> str:
    return f"{SECTION}-{step_s}"
