"""The count models as a bundle holds them.

The manifest's `counts` section lists the sensors. Those that count at the same interval form a
group, whose arrays are in `counts-<interval>.npz`. The last axis of every array runs over the
group's sensors, in the order of the list.

Later detectors only add to what the first bundles held, so a gateway that lacks them still works.
"""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct, structs

from kerbwatch.core.bundle import Arrays, Bundle, BundleError
from kerbwatch.core.versions import refuse_newer
from kerbwatch.counts.calendar import slots_a_week
from kerbwatch.counts.constants import DEFAULT_BUDGET
from kerbwatch.counts.detectors import DETECTORS, regression
from kerbwatch.counts.detectors.base import Shapes
from kerbwatch.counts.detectors.cumulative import THRESHOLD
from kerbwatch.counts.sensor import GroupModel, Sensor
from kerbwatch.counts.settings import Budget

SECTION = "counts"
VERSION = 1
# The file format stacks these arrays. In memory each has its name, as any others have in the file.
_FIRST_DETECTORS = "percentile", "difference", "regression", "combined", "distribution", "density"
_FLOW_LIMITS = 1.25  # Over those of `cusum`, which has a greater allowance.
_STACKS = {
    "thresholds": [f"{name}_threshold" for name in _FIRST_DETECTORS],
    "top_scores": [f"{name}_top_score" for name in _FIRST_DETECTORS],
    "pattern_limits": ["distribution_alert_limit", "density_alert_limit"],
}


class Section(Struct, frozen=True, kw_only=True):
    version: int = VERSION
    sensors: tuple[Sensor, ...] = ()
    alerts_per_month: Budget = DEFAULT_BUDGET
    holidays: dict[Annotated[str, Meta(pattern=r"^\d{4}-\d\d-\d\d$")], str] = {}
    city_limit: float = 1e9  # The evidence that opens `citywide_change`.


def array_shapes(model: GroupModel) -> Shapes:
    """Return the shape of each array that a group must have, but for the last axis."""
    shapes: Shapes = {
        "profile": (slots_a_week(model.step_s), 2),  # The usual count, and its standard deviation.
        "drift": (7, 24),  # By hour of the week: the history's end, over the profile.
        "road": (2, 24, 2),  # By day off and hour: the usual occupancy and speed, or NaN.
        "mean_spread": (),
        "smoothed_spread": (),  # The share of the spread that is left after smoothing.
        "peers": (regression.PEERS,),  # Places in the group, or -1.
    }
    for name, detector in DETECTORS.items():
        if name in (*_FIRST_DETECTORS, "cusum") or model.has(name):
            shapes |= detector.shapes(model.step_s)
            shapes |= {f"{name}_threshold": (), f"{name}_top_score": ()}  # The history's highest.
    return shapes


def read_models(bundle: Bundle) -> tuple[Section, list[GroupModel]]:
    """Return a bundle's count models, having checked that their parts fit together."""
    section = bundle.section(SECTION, Section) or Section()
    refuse_newer("its count section", section.version, VERSION, "Upgrade kerbwatch", BundleError)
    listed = tuple(
        structs.replace(sensor, tuned=(*sensor.tuned, *sensor.also_tuned), also_tuned=())
        for sensor in section.sensors
    )
    section = structs.replace(section, sensors=listed)
    groups = []
    for step_s in sorted({sensor.step_s for sensor in section.sensors}):
        sensors = tuple(sensor for sensor in section.sensors if sensor.step_s == step_s)
        arrays = _unstacked(bundle.arrays.get(_file(step_s), {}))
        group = GroupModel(step_s, sensors, arrays)
        for name, shape in array_shapes(group).items():
            if name not in arrays or arrays[name].shape != (*shape, len(sensors)):
                raise BundleError(f"{name!r} in {_file(step_s)}.npz is missing or misshapen")
        if not np.isin(arrays["peers"], np.arange(-1, len(sensors))).all():
            raise BundleError(f"{_file(step_s)}.npz names a peer that it doesn't hold")
        groups.append(group)
    return section, groups


def with_models(bundle: Bundle, section: Section, groups: list[GroupModel]) -> Bundle:
    """Return the bundle with these count models in place of its own. `groups` lists the sensors."""
    sensors = tuple(
        structs.replace(
            sensor,
            tuned=tuple(name for name in sensor.tuned if name in _FIRST_DETECTORS),
            also_tuned=tuple(name for name in sensor.tuned if name not in _FIRST_DETECTORS),
        )
        for group in groups
        for sensor in group.sensors
    )
    listed = msgspec.json.decode(msgspec.json.encode(structs.replace(section, sensors=sensors)))
    arrays = {name: a for name, a in bundle.arrays.items() if not name.startswith(f"{SECTION}-")}
    arrays |= {_file(group.step_s): _stacked(group.arrays) for group in groups}
    return Bundle(bundle.timezone, bundle.sections | {SECTION: listed}, arrays, bundle.networks)


def _file(step_s: int) -> str:
    return f"{SECTION}-{step_s}"


def _stacked(arrays: Arrays) -> Arrays:
    arrays = dict(arrays)
    for stack, names in _STACKS.items():
        arrays[stack] = np.stack([arrays.pop(name) for name in names])
    # A gateway from before `cusum` adds up the same kind of evidence, to these limits.
    arrays["flow_limits"] = arrays["cusum_limits"] * arrays["cusum_threshold"] * _FLOW_LIMITS
    return arrays


def _unstacked(arrays: Arrays) -> Arrays:
    arrays = dict(arrays)
    for stack, names in _STACKS.items():
        arrays |= dict(zip(names, np.atleast_1d(arrays.pop(stack, ())), strict=False))
    if (limits := arrays.pop("flow_limits", None)) is not None:
        # That is all which `cusum` and `shortfall` need of a bundle from before them.
        arrays.setdefault("cusum_limits", limits / _FLOW_LIMITS)
        for name in "cusum", "shortfall":
            for figure in "threshold", "top_score":
                default = np.full(limits.shape[-1:], THRESHOLD, np.float32)
                arrays.setdefault(f"{name}_{figure}", default)
    return arrays
