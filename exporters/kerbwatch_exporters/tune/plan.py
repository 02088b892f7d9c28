"""Choose which sensor is asked about for each cluster, and carry its threshold to the rest."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import InputError, suggest
from kerbwatch.counts.model import read_models
from kerbwatch.counts.sensor import Sensor
from kerbwatch_exporters.fit.counts.bundles import across_cluster, with_thresholds

_NEARLY_ALL = 0.8


@dataclass(frozen=True)
class Task:
    """One search: a detector's threshold for `members`, by examples from `sensor`."""

    detector: str
    sensor: Sensor
    members: tuple[Sensor, ...]

    @property
    def done_before(self) -> bool:
        return all(self.detector in member.tuned for member in self.members)


def choose_sensors(bundle: Bundle, patterns: Sequence[str]) -> list[Sensor]:
    """Return the sensors with these ids or patterns, or all if there are none."""
    sensors = [sensor for sensor in read_models(bundle)[0].sensors if not sensor.foreign]
    if not sensors:
        raise InputError(
            "The bundle has no counting sensors, and only those are tuned. "
            "Buses' thresholds are set in the config, under `buses`."
        )
    ids = [sensor.id for sensor in sensors]
    wanted: set[str] = set()
    for pattern in patterns:
        found = [pattern] if pattern in ids else [i for i in ids if fnmatchcase(i, pattern)]
        if not found:
            advice = suggest(pattern, ids) if len(ids) <= 50 else f"One is {ids[0]!r}."
            raise InputError(f"--sensor: the bundle has no sensor {pattern!r}. {advice}")
        wanted.update(found)
    return [sensor for sensor in sensors if sensor.id in wanted or not patterns]


def plan_tasks(
    bundle: Bundle,
    sensors: Sequence[Sensor],
    detectors: Sequence[str],
    readings: Mapping[str, int],
) -> list[Task]:
    """Return the searches, largest cluster first. A cluster with no `readings` has none."""
    groups = read_models(bundle)[1]
    if not (fitted := [name for name in detectors if all(group.has(name) for group in groups)]):
        raise InputError(f"--detector: this bundle is from before {detectors[0]}. Fit it again.")
    clusters = defaultdict(list)
    for sensor in sensors:
        clusters[sensor.cluster].append(sensor)
    tops = _by_sensor(bundle, "top_score", fitted[0])
    tasks = []
    for members in sorted(clusters.values(), key=len, reverse=True):
        if most := max(readings.get(member.id, 0) for member in members):
            # A threshold travels as a share of the range of scores, so take a middling range.
            full = [m for m in members if readings.get(m.id, 0) >= _NEARLY_ALL * most]
            full.sort(key=lambda member: tops[member.id] / max(member.peak, 1))
            tasks += [Task(d, full[len(full) // 2], tuple(members)) for d in fitted]
    return tasks


def threshold_of(bundle: Bundle, task: Task) -> float:
    return _by_sensor(bundle, "threshold", task.detector)[task.sensor.id]


def apply_threshold(bundle: Bundle, task: Task, threshold: float) -> Bundle:
    """Set the threshold for all the members. None moves the other way than the one asked about."""
    present = _by_sensor(bundle, "threshold", task.detector)
    carried = across_cluster(bundle, task.detector, task.sensor.id, threshold)
    bound = min if threshold < present[task.sensor.id] else max
    values = {m.id: bound(carried.get(m.id, present[m.id]), present[m.id]) for m in task.members}
    return with_thresholds(bundle, task.detector, values)


def _by_sensor(bundle: Bundle, array: str, detector: str) -> dict[str, float]:
    return {
        sensor.id: float(value)
        for group in read_models(bundle)[1]
        for sensor, value in zip(group.sensors, group.arrays[f"{detector}_{array}"], strict=True)
    }
