"""Fit every count model: outline each sensor, follow the city, then fit each among its peers."""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import chain, groupby
from typing import TypeVar

import numpy as np
import pandas as pd
from msgspec import structs
from threadpoolctl import threadpool_limits

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import printable
from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch.counts.calendar import date_of
from kerbwatch.counts.constants import CITY_SENSORS, CITY_SITES, DEFAULT_BUDGET
from kerbwatch.counts.model import Section, with_models
from kerbwatch.counts.sensor import GroupModel, Sensor
from kerbwatch_exporters.fit.counts.city import follow_city
from kerbwatch_exporters.fit.counts.clusters import cluster_weeks
from kerbwatch_exporters.fit.counts.detectors.regression import choose_peers
from kerbwatch_exporters.fit.counts.holidays import public_holidays
from kerbwatch_exporters.fit.counts.roads import neighbours, on_roads, queue_notes
from kerbwatch_exporters.fit.counts.series import Place, Series, split_counts
from kerbwatch_exporters.fit.counts.sites import number_sites, spread_over_sites
from kerbwatch_exporters.fit.counts.stages import (
    Job,
    Outline,
    Sound,
    fit_sensors,
    follow_sensors,
    outline_sensors,
)
from kerbwatch_exporters.fit.work import Fitted, Workers
from kerbwatch_exporters.history.tables import History

MAX_VOTERS = 150
_SENSORS_A_TASK, _READINGS_A_TASK = 48, 800_000
_NAMES_SHOWN = 8

T = TypeVar("T")


def fit_counts(
    history: History,
    timezone: str,
    workers: Workers,
    alerts_per_month: float | None = None,
    holidays: str | dict[str, str] | None = None,
) -> Fitted:
    dates = public_holidays(holidays, history.counts["time_s"].quantile(0.99)) if holidays else {}
    place = Place(timezone, tuple((date.fromisoformat(d) - date_of(0)).days for d in dates))
    everyone = sorted(split_counts(history.counts), key=lambda series: (series.step_s, series.id))
    tasks = _tasks(everyone, lambda series: series)
    results = workers.map(
        "Reading sensors", outline_sensors, ((t, place) for t in tasks), len(tasks)
    )
    outlines: list[Outline] = []
    jobs: list[Job] = []
    reasons: dict[str, list[str]] = {}
    for series, outline in zip(everyone, chain.from_iterable(results), strict=True):
        if isinstance(outline, str):
            reasons.setdefault(outline, []).append(series.id)
        else:
            outlines.append(outline)
            own = Sound(series, outline.sound_bits)
            jobs.append(Job(own, outline.plain_bits, outline.profile, outline.first_level))
    skipped = [
        f"{_named(names)}: {reason}. A gateway will only check the health of such a sensor."
        for reason, names in reasons.items()
    ]
    if not jobs:
        return Fitted(Bundle(timezone), skipped=skipped)

    sensors = _described(outlines, history.sites)
    voters = [sensor for sensor in sensors if sensor.votes]
    sites = np.array([sensor.site for sensor in voters])
    quorum = len(voters) >= CITY_SENSORS and len(set(sites)) >= CITY_SITES
    jobs = [job._replace(votes=s.votes and quorum) for job, s in zip(jobs, sensors, strict=True)]
    some = _tasks(jobs, _series_of)
    courses = workers.map(
        "Following the city", follow_sensors, ((t, place) for t in some), len(some)
    )
    followed = list(chain.from_iterable(courses))
    shortest_s = (voters or sensors)[0].step_s
    city = follow_city([one.votes for one in followed if one.votes], sites, shortest_s)

    groups = []
    for step_s, members in groupby(range(len(jobs)), lambda number: sensors[number].step_s):
        numbers = list(members)
        with threadpool_limits(1):
            peers = choose_peers([outlines[number].signature for number in numbers])
        with_peers = []
        along = neighbours([sensors[number] for number in numbers])
        for number, own, near in zip(numbers, peers.T, along, strict=True):
            theirs = [numbers[peer] for peer in own if peer >= 0]
            sounds, ratios = [jobs[n].own for n in theirs], [followed[n].ratios for n in theirs]
            beside, ahead = ([jobs[numbers[lane]].own for lane in lanes] for lanes in near)
            job = jobs[number]._replace(peers=sounds, peer_ratios=ratios)
            with_peers.append(job._replace(other_lanes=beside, lanes_ahead=ahead))
        fitting = _tasks(with_peers, _series_of)
        label = f"Fitting {spell_duration(step_s)} counts"
        parts = list(
            workers.map(label, fit_sensors, ((t, place, city) for t in fitting), len(fitting))
        )
        arrays = {name: np.concatenate([p.pop(name) for p in parts], -1) for name in list(parts[0])}
        groups.append(
            GroupModel(step_s, tuple(sensors[n] for n in numbers), arrays | {"peers": peers})
        )

    section = Section(
        alerts_per_month=alerts_per_month or DEFAULT_BUDGET, holidays=dates, city_limit=city.limit
    )
    result = Fitted(with_models(Bundle(timezone), section, groups), skipped=skipped)
    _summarise(result, section, groups, outlines, holidays)
    if not quorum:
        result.skipped.append(
            f"citywide_change: it takes {CITY_SENSORS} sensors at {CITY_SITES} sites, and there "
            f"are {len(voters)} at {len(set(sites))}. Sites are told by road, position or name."
        )
    return result


def _series_of(job: Job) -> Series:
    return job.own.whole


def _tasks(items: Sequence[T], series_of: Callable[[T], Series]) -> list[list[T]]:
    """Cut the work into pieces of bounded size, in the same way for any number of workers."""
    tasks: list[list[T]] = []
    step_s, readings = -1, 0
    for item in items:
        series = series_of(item)
        readings += len(series.count)
        if (
            series.step_s != step_s
            or readings > _READINGS_A_TASK
            or len(tasks[-1]) == _SENSORS_A_TASK
        ):
            tasks.append([])
            step_s, readings = series.step_s, len(series.count)
        tasks[-1].append(item)
    return tasks


def _described(outlines: Sequence[Outline], sites: pd.DataFrame) -> list[Sensor]:
    """Return the sensors with their names, positions, sites and clusters."""
    listed = {row[0]: row[1:4] for row in sites.to_numpy(object, na_value=None)}
    weeks = np.array([_hourly_week(outline) for outline in outlines])
    with threadpool_limits(1):
        clusters = cluster_weeks(weeks).tolist()
    sensors = []
    for outline, cluster in zip(outlines, clusters, strict=True):
        name, lat, lon = listed.get(outline.sensor.id, (None, None, None))
        if lat is None or lon is None or abs(lat) > 90 or abs(lon) > 180 or lat == lon == 0:
            lat = lon = None
        name = name if name and name != outline.sensor.id else None
        sensors.append(
            structs.replace(outline.sensor, name=name, lat=lat, lon=lon, cluster=cluster)
        )
    sensors = on_roads(sensors, sites)
    numbers = number_sites(sensors)
    sensors = [structs.replace(s, site=site) for s, site in zip(sensors, numbers, strict=True)]
    voters = spread_over_sites([sensor for sensor in sensors if sensor.counted], MAX_VOTERS)
    return [structs.replace(sensor, votes=sensor.id in voters) for sensor in sensors]


def _hourly_week(outline: Outline) -> np.ndarray:
    usual = outline.profile[:, 0]
    total = np.interp(
        np.linspace(0, len(usual), 169), np.arange(len(usual) + 1), [0, *usual.cumsum()]
    )
    return np.diff(total) * 168 / len(usual) * HOUR_S / outline.sensor.step_s


def _named(names: Sequence[str]) -> str:
    shown = ", ".join(printable(name, 60) for name in names[:_NAMES_SHOWN])
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return f"Sensor{'s' * (len(names) > 1)} {shown}{more}"


def _summarise(
    result: Fitted,
    section: Section,
    groups: Sequence[GroupModel],
    outlines: Sequence[Outline],
    region: str | dict[str, str] | None,
) -> None:
    for group in groups:
        lone = [
            s.id
            for s, peer in zip(group.sensors, group.arrays["peers"][0], strict=True)
            if peer < 0
        ]
        size = len(group.sensors)
        uncounted = [sensor.id for sensor in group.sensors if not sensor.counted]
        result.fitted.append(
            f"{size} sensor{'s' * (size > 1)} counting every {spell_duration(group.step_s)}: "
            f"percentile, difference, {'regression, ' * (len(lone) < size)}distribution, density, "
            f"combined, cusum{', peer_cusum' * (len(lone) < size)} and shortfall."
        )
        if uncounted:
            result.skipped.append(f"{_named(uncounted)}: no counts, so no drops or surges.")
        if lone := [name for name in lone if name not in uncounted]:
            result.skipped.append(
                f"{_named(lone)}: no regression, as no other sensor counts at the same interval "
                "on the same days."
            )
    able, lacks = queue_notes(groups)
    result.fitted += able
    result.skipped += [f"{_named(names)}: {lack}." for lack, names in lacks.items()]
    clusters = len({sensor.cluster for group in groups for sensor in group.sensors})
    result.fitted.append(
        f"Thresholds for up to {section.alerts_per_month:g} alerts per sensor per month; "
        f"{clusters} cluster{'s' * (clusters > 1)} of similar sensors."
    )
    if region and isinstance(region, str):
        result.fitted.append(
            f"The public holidays of {region}, up to {max(section.holidays, default='now')}."
        )
    faulty = sorted((o for o in outlines if o.faulty_s), key=lambda outline: -outline.faulty_s)
    if faulty:
        result.skipped.append(
            f"{_named([outline.sensor.id for outline in faulty])}: faulty stretches were left out, "
            f"{spell_duration(sum(outline.faulty_s for outline in faulty))} in all."
        )
