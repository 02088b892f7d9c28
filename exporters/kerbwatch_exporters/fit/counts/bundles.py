"""Change the count models of a fitted bundle: set thresholds, or cut out one gateway's share.

`kerbwatch.counts.model.read_models(bundle)` gives the sensors, with their `cluster`, and each
group's arrays, among which are `<detector>_threshold` and `<detector>_top_score`.
"""

from collections.abc import Collection, Mapping

import numpy as np
from msgspec import structs

from kerbwatch.core.bundle import Bundle
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.counts.model import read_models, with_models
from kerbwatch.counts.sensor import GroupModel
from kerbwatch_exporters.fit.counts.sites import spread_over_sites

CITY_PANEL = 12


def with_thresholds(bundle: Bundle, detector: str, thresholds: Mapping[str, float]) -> Bundle:
    """Return the bundle with these sensors' thresholds set by hand.

    The rules stay the same. Those of `cusum`, `peer_cusum` and `shortfall` open at the new
    threshold. That of a detector of single counts says which counts are evidence for them.
    A tuned `distribution` or `density` raises `unusual_pattern` at its threshold.
    """
    section, groups = read_models(bundle)
    for number, group in enumerate(groups):
        values, sensors = group.arrays[f"{detector}_threshold"].copy(), list(group.sensors)
        for row, sensor in enumerate(sensors):
            if sensor.id in thresholds:
                values[row] = thresholds[sensor.id]
                if float(values[row]) < thresholds[sensor.id]:  # Rounding must flag nothing more.
                    values[row] = np.nextafter(values[row], np.inf)
                tuned = tuple(d for d in DETECTORS if d == detector or d in sensor.tuned)
                sensors[row] = structs.replace(sensor, tuned=tuned)
        groups[number] = GroupModel(
            group.step_s, tuple(sensors), group.arrays | {f"{detector}_threshold": values}
        )
    return with_models(bundle, section, groups)


def across_cluster(
    bundle: Bundle, detector: str, sensor: str, threshold: float
) -> dict[str, float]:
    """Carry one sensor's threshold to its cluster, as a share of each one's range of scores."""
    tops = {
        member.id: (member.cluster, float(top))
        for group in read_models(bundle)[1]
        for member, top in zip(group.sensors, group.arrays[f"{detector}_top_score"], strict=True)
    }
    cluster, own_top = tops[sensor]
    shares = {
        name: threshold * top / own_top
        for name, (number, top) in tops.items()
        if number == cluster and top > 0 and own_top > 0
    }
    return shares | {sensor: threshold}


def for_gateway(bundle: Bundle, own: Collection[str]) -> Bundle:
    """Return the bundle cut down to these sensors, and to the `foreign` ones that they need.

    Those are their peers, and a panel of sensors across the city. The panel is the same for every
    gateway and it alone votes, so all reach the same city-wide verdict while their counts flow.
    """
    section, groups = read_models(bundle)
    panel = spread_over_sites([s for group in groups for s in group.sensors if s.votes], CITY_PANEL)
    kept = []
    for group in groups:
        mine = np.array([sensor.id in own for sensor in group.sensors])
        needed = mine | np.array([sensor.id in panel for sensor in group.sensors])
        peers = np.where(mine, group.arrays["peers"], -1)
        needed[peers[peers >= 0]] = True
        rows = np.flatnonzero(needed)
        if len(rows):
            arrays = {name: array.take(rows, -1) for name, array in group.arrays.items()}
            renumbered = np.append(needed.cumsum() - 1, -1).astype(peers.dtype)
            arrays["peers"] = renumbered[peers[:, rows]]
            sensors = tuple(
                structs.replace(sensor, foreign=sensor.id not in own, votes=sensor.id in panel)
                for sensor in (group.sensors[row] for row in rows)
            )
            kept.append(GroupModel(group.step_s, sensors, arrays))
    counting = any(not sensor.foreign for group in kept for sensor in group.sensors)
    return with_models(bundle, section, kept if counting else [])
