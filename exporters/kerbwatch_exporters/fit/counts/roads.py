"""Put sensors on their roads, and say which of them can raise `queue`."""

from collections.abc import Sequence

import pandas as pd
from msgspec import structs

from kerbwatch.core.times import spell_duration
from kerbwatch.counts.roads import Roads
from kerbwatch.counts.sensor import GroupModel, Sensor
from kerbwatch.counts.verdicts.queues import PROMPT_S


def on_roads(sensors: Sequence[Sensor], sites: pd.DataFrame) -> list[Sensor]:
    """Return the sensors with the road, position and lane that their sites give."""
    if "road" not in sites:
        return list(sensors)
    places = {
        site.sensor: {
            "road": site.road,
            "position_m": float(site.position_m),
            "lane": None if pd.isna(site.lane) else site.lane,
        }
        for site in sites.dropna(subset=["road", "position_m"]).itertuples()
    }
    return [structs.replace(sensor, **places.get(sensor.id, {})) for sensor in sensors]


def neighbours(sensors: Sequence[Sensor]) -> list[tuple[list[int], list[int]]]:
    """Return for each sensor the places of its station's other lanes, and of the next station's."""
    roads = Roads(sensors)
    return [
        (
            [other for other in roads.stations[number].rows if other != row],
            roads.stations[roads.ahead[number]].rows if roads.ahead[number] >= 0 else [],
        )
        for row, number in enumerate(roads.station_of)
    ]


def queue_notes(groups: Sequence[GroupModel]) -> tuple[list[str], dict[str, list[str]]]:
    """Return sentences on what can raise `queue`, and the sensors that lack something, by what."""
    able: list[Sensor] = []
    lacks: dict[str, list[str]] = {}
    for group in groups:
        for sensor, free_kmh in zip(group.sensors, group.arrays["queue_free_kmh"], strict=True):
            if free_kmh > 0:
                able.append(sensor)
            else:
                lack = "no queue alerts, which need speed or occupancy"
                lacks.setdefault(lack, []).append(sensor.id)
    steps_s: dict[str, set[int]] = {}
    for sensor in able:
        if sensor.road:
            steps_s.setdefault(sensor.road, set()).add(sensor.step_s)
    for sensor in able:
        if sensor.step_s > PROMPT_S:
            lack = (
                "queues are found late, and those that halve the count are told as flow_drop; "
                f"prompt alerts need a reading every {spell_duration(PROMPT_S)} or less"
            )
        elif not sensor.road:
            lack = "each raises queue alerts alone, as no sites file gives its road and position_m"
        elif len(steps_s[sensor.road]) > 1:
            lack = "one queue may raise an alert for each interval at which the road is counted"
        else:
            continue
        lacks.setdefault(lack, []).append(sensor.id)
    if not able:
        return [], lacks
    stations = {(sensor.road, sensor.position_m) for sensor in able if sensor.road}
    note = f"{len(able)} sensor{'s' * (len(able) > 1)} can raise queue"
    if stations:
        note += f", with {len(stations)} station{'s' * (len(stations) > 1)} along "
        note += ", ".join(sorted(steps_s)) if len(steps_s) <= 4 else f"{len(steps_s)} roads"
    return [f"{note}."], lacks
