"""Tell which sensors share a junction, and choose those that speak for the city."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from kerbwatch.counts.sensor import Sensor

SAME_SITE_M = 60
_M_PER_DEGREE = 111_320
# "2100-N" and "01050_FV3_L" start with their junction's number; "mill-road-north" ends in its arm.
_NUMBERED = re.compile(r"([A-Za-z]{0,8}\d+)[-_/:. ].+")
_ARM = re.compile(
    r"(.+?)(?:[-_/:. ](?:[nsew]b?|[ns][ew]|(?:north|south|east|west)(?:bound)?|(?:in|out)(?:bound)?"
    r"|left|right|(?:lane|arm|approach)[-_]?\d+))+",
    re.IGNORECASE,
)


def number_sites(sensors: Sequence[Sensor]) -> list[int]:
    """Return a site number for each sensor: by road or position if known, or else by name."""
    keys: list[object] = []
    for sensor in sensors:
        match = _ARM.fullmatch(sensor.id) or _NUMBERED.fullmatch(sensor.id)
        keys.append(match[1] if match else sensor.id)
    placed = [n for n, s in enumerate(sensors) if s.lat is not None and s.lon is not None]
    if placed:
        lat, lon = np.array([(sensors[n].lat, sensors[n].lon) for n in placed], float).T
        points = _M_PER_DEGREE * np.stack([lat, lon * np.cos(np.radians(lat.mean()))], 1)
        tree = KDTree(points)
        leaders: dict[int, int] = {}
        for number, point in enumerate(points):
            if number not in leaders:
                for near in tree.query_ball_point(point, SAME_SITE_M):
                    leaders.setdefault(near, number)
            keys[placed[number]] = leaders[number]
    # The same vehicles pass all the stations of a road, so those are no sign of a whole city.
    keys = [(s.road,) if s.road else key for s, key in zip(sensors, keys, strict=True)]
    numbers: dict[object, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]


def spread_over_sites(sensors: Sequence[Sensor], most: int) -> set[str]:
    """Choose up to `most` sensors: the busiest of every site first, evenly through the list."""
    by_site: dict[int, list[Sensor]] = {}
    for sensor in sorted(sensors, key=lambda s: (s.site, -s.peak / s.step_s, s.id)):
        by_site.setdefault(sensor.site, []).append(sensor)
    chosen: set[str] = set()
    rank = 0
    while len(chosen) < min(most, len(sensors)):
        layer = [members[rank].id for members in by_site.values() if rank < len(members)]
        room = min(most - len(chosen), len(layer))
        chosen.update(layer[number * len(layer) // room] for number in range(room))
        rank += 1
    return chosen
