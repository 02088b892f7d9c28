"""The stages of fitting on counts that workers run, each on a few sensors of one interval."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kerbwatch.core.bundle import Arrays
from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch.counts.detectors.peer_cusum import log_ratio
from kerbwatch.counts.expectation import Smoothed
from kerbwatch.counts.sensor import Sensor
from kerbwatch_exporters.fit.counts.city import CityCourse, quarterly_votes
from kerbwatch_exporters.fit.counts.detectors import fit_detectors
from kerbwatch_exporters.fit.counts.detectors.base import Past
from kerbwatch_exporters.fit.counts.detectors.regression import signature
from kerbwatch_exporters.fit.counts.drift import Course, Learner, follow_drift
from kerbwatch_exporters.fit.counts.expectation import ranges_of, smoothed_of, smoothed_spread
from kerbwatch_exporters.fit.counts.health import sound_readings, usual_gap_s, usual_peak
from kerbwatch_exporters.fit.counts.profile import crowded, fit_profile, fit_road, slow_level
from kerbwatch_exporters.fit.counts.series import MAX_STEP_S, MIN_DAYS, Local, Place, Series

_MIN_HOURS = 8 * MIN_DAYS
_FLOAT16_EXACT = 2048  # Up to here, half-precision numbers hold every whole count.


@dataclass(frozen=True)
class Outline:
    """What the first stage learns of a sensor, which is all that the later ones need of others."""

    sensor: Sensor
    sound_bits: np.ndarray
    plain_bits: np.ndarray  # Which of the sound readings are of neither a holiday nor a crowd.
    faulty_s: float
    profile: np.ndarray
    first_level: float
    signature: tuple[int, np.ndarray]


class Sound(NamedTuple):
    """A series, and which of its readings to fit on."""

    whole: Series
    bits: np.ndarray

    def series(self) -> Series:
        return self.whole.only(np.unpackbits(self.bits, count=len(self.whole.count)).view(bool))


class Job(NamedTuple):
    own: Sound
    plain_bits: np.ndarray
    profile: np.ndarray
    first_level: float
    votes: bool = False
    peers: Sequence[Sound] = ()
    peer_ratios: Sequence[np.ndarray] = ()
    other_lanes: Sequence[Sound] = ()
    lanes_ahead: Sequence[Sound] = ()


class Followed(NamedTuple):
    """How a sensor's readings compared with what was expected, for its peers and for the city."""

    ratios: np.ndarray
    votes: tuple[np.ndarray, np.ndarray] | None


def outline_sensors(some: Sequence[Series], place: Place) -> list[Outline | str]:
    """Return each sensor's outline, or the reason why it can't be fitted."""
    return [_outline(series, place) for series in some]


def follow_sensors(jobs: Sequence[Job], place: Place) -> list[Followed]:
    return [
        Followed(
            log_ratio(on).astype(np.float16), quarterly_votes(series, on) if job.votes else None
        )
        for job, (series, _, _, on) in zip(jobs, _followed(jobs, place), strict=True)
    ]


def fit_sensors(jobs: Sequence[Job], place: Place, city: CityCourse) -> Arrays:
    """Return all of these sensors' arrays but `peers`."""
    fitted = [
        _fit_sensor(job, *followed, city)
        for job, followed in zip(jobs, _followed(jobs, place), strict=True)
    ]
    arrays = {name: np.stack([own[name] for own in fitted], -1) for name in fitted[0]}
    return {name: _compact(array) for name, array in arrays.items()}


def _outline(whole: Series, place: Place) -> Outline | str:
    if whole.step_s > MAX_STEP_S:
        return f"it counts every {spell_duration(whole.step_s)}, and the models need 1 h or less"
    too_short = f"under {MIN_DAYS} days of counts; three weeks or more are best"
    if not whole.step_s or not _enough(whole, local := place.local(whole)):
        return too_short
    if whole.counted and not (whole.count > 0).any():
        return "it never counted anything"
    peak = usual_peak(whole, local)
    sound = sound_readings(whole, local, peak)
    faulty_s = float((~sound).sum() * whole.step_s)
    sound &= ~local.clocks_changing
    ordinary = sound & ~local.holiday
    series, local = whole.only(ordinary), local.only(ordinary)
    if not _enough(series, local):
        return (
            "it is stuck or otherwise faulty for nearly all of its history"
            if faulty_s
            else too_short
        )
    level = slow_level(series, local)
    plain = ~crowded(series, local, level)
    profile = fit_profile(series.only(plain), local.only(plain), level[plain]).astype(np.float32)
    sensor = Sensor(
        id=whole.id,
        step_s=whole.step_s,
        edition=hashlib.sha256(profile.tobytes()).hexdigest()[:12],
        peak=peak,
        counted=whole.counted,
        phase_s=whole.phase_s,
        usual_gap_s=usual_gap_s(whole),
    )
    ordinary[ordinary] = plain
    bits = np.packbits(sound), np.packbits(ordinary[sound])
    return Outline(sensor, *bits, faulty_s, profile, float(level[0]), signature(series, local))


def _enough(series: Series, local: Local) -> bool:
    hours = len(np.unique(series.time_s // HOUR_S))
    return len(np.unique(local.day)) >= MIN_DAYS and hours >= _MIN_HOURS


def _followed(
    jobs: Sequence[Job], place: Place
) -> Iterator[tuple[Series, Local, Course, Smoothed]]:
    sensors = []
    for job in jobs:
        series = job.own.series()
        plain = np.unpackbits(job.plain_bits, count=len(series.count)).view(bool)
        sensors.append(Learner(series, place.local(series), plain, job.profile, job.first_level))
    for (series, local, _, profile, _), course in zip(sensors, follow_drift(sensors), strict=True):
        yield series, local, course, smoothed_of(series, course, _mean_spread(profile))


def _mean_spread(profile: np.ndarray) -> float:
    return float(profile[:, 1].mean())


def _fit_sensor(
    job: Job, series: Series, local: Local, course: Course, on: Smoothed, city: CityCourse
) -> Arrays:
    ranges = ranges_of(series, local, job.profile, course, on, city)
    peers = [peer.series() for peer in job.peers]
    lanes = ([lane.series() for lane in some] for some in (job.other_lanes, job.lanes_ahead))
    past = Past(series, local, job.profile, course, on, ranges, peers, job.peer_ratios, *lanes)
    return fit_detectors(past) | {
        "profile": job.profile,
        "drift": course.last_factors,
        "road": fit_road(*past.ordinary),
        "mean_spread": np.array(past.mean_spread),
        "smoothed_spread": np.array(smoothed_spread(series, course)),
    }


def _compact(array: np.ndarray) -> np.ndarray:
    """Use half precision for the big tables where it loses under half a count."""
    if array.dtype.kind != "f":
        return array
    big = array[..., 0].size >= 96
    small_values = np.abs(np.nan_to_num(array)).max() < _FLOAT16_EXACT
    return array.astype(np.float16 if big and small_values else np.float32)
