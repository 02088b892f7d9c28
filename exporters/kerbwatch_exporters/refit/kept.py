"""Carry over to each new fit what must not be lost of a gateway's models."""

from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np
import pandas as pd
from msgspec import Meta, Struct, structs

from kerbwatch.core.bundle import Bundle, read_bundle
from kerbwatch.core.errors import InputError, suggest
from kerbwatch.core.times import DAY_S
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.counts.model import read_models, with_models
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch.counts.settings import Budget
from kerbwatch_exporters.fit.counts.bundles import with_thresholds
from kerbwatch_exporters.fit.models import PERIOD_SECTION, FittedPeriod
from kerbwatch_exporters.history.tables import ROAD_COLUMNS, SITE_COLUMNS, History, combine, table
from kerbwatch_exporters.refit.folder import GatewayFolder, bundle_digest, read_json, write_json

_KNOWN_BUNDLES = 20


class Site(Struct, omit_defaults=True):
    name: str | None = None
    lat: float | None = None
    lon: float | None = None
    road: str | None = None
    position_m: float | None = None
    lane: str | None = None


class Kept(Struct, kw_only=True, forbid_unknown_fields=True):
    """What the bundles that `refit` did not make have held. The later wins."""

    tuning: dict[str, dict[str, float]] = {}  # Thresholds, by detector and sensor.
    alerts_per_month: Budget | None = None
    sites: dict[str, Site] = {}
    holidays: dict[Annotated[str, Meta(pattern=r"^\d{4}-\d\d-\d\d$")], str] = {}
    fitted_days: float = 0.0
    peers: list[str] | None = None  # The gateways whose counts it needs, if it is one of a city's.
    known_bundles: list[str] = []  # Those that `refit` made, or has already looked into.

    def know(self, digest: str) -> None:
        others = [known for known in self.known_bundles if known != digest]
        self.known_bundles = [*others, digest][-_KNOWN_BUNDLES:]

    def with_sites(self, history: History) -> History:
        """Fill in the sites that a history lacks."""
        rows = [{"sensor": name, **msgspec.to_builtins(site)} for name, site in self.sites.items()]
        frame = pd.DataFrame(rows)
        if "position_m" not in frame:
            frame = frame.drop(columns=list(ROAD_COLUMNS), errors="ignore")
        both = combine([History(sites=history.sites), History(sites=table(SITE_COLUMNS, frame))])
        return replace(history, sites=both.sites)

    def tune(self, bundle: Bundle) -> Bundle:
        for detector, thresholds in self.tuning.items():
            if read_models(bundle)[1]:
                bundle = with_thresholds(bundle, detector, thresholds)
        return bundle


def with_running_profiles(bundle: Bundle, running: Bundle, sensors: Collection[str]) -> Bundle:
    """Leave these sensors their usual week, and so their edition.

    A new edition would make the gateway forget the days that it has watched a change for, which
    it needs to tell how the alert ends.
    """
    section, groups = read_models(bundle)
    before = {
        (sensor.id, sensor.step_s): (sensor.edition, group.arrays, row)
        for group in read_models(running)[1]
        for row, sensor in enumerate(group.sensors)
        if sensor.id in sensors
    }
    for number, group in enumerate(groups):
        members, arrays = list(group.sensors), dict(group.arrays)
        for row, sensor in enumerate(members):
            if held := before.get((sensor.id, sensor.step_s)):
                edition, old, old_row = held
                members[row] = structs.replace(sensor, edition=edition)
                for name in "profile", "drift":
                    arrays[name] = arrays[name].astype(np.result_type(arrays[name], old[name]))
                    arrays[name][..., row] = old[name][..., old_row]
        groups[number] = replace(group, sensors=tuple(members), arrays=arrays)
    return with_models(bundle, section, groups) if before and groups else bundle


def update_kept(folder: GatewayFolder) -> Kept:
    """Take in what is new in the gateway's running bundle, and in a `models` that was tuned."""
    kept = read_json(folder.kept, Kept)
    for detector in kept.tuning.keys() - DETECTORS.keys():
        raise InputError(f"{folder.kept}: no detector {detector!r}. {suggest(detector, DETECTORS)}")
    for path in folder.running, folder.models:
        if (digest := bundle_digest(path)) and digest not in kept.known_bundles:
            _take_in(kept, read_bundle(path))
            kept.know(digest)
            write_json(folder.kept, kept)
    return kept


def _take_in(kept: Kept, bundle: Bundle) -> None:
    section, groups = read_models(bundle)
    if groups:
        kept.alerts_per_month = section.alerts_per_month
        kept.holidays = section.holidays or kept.holidays
    for group in groups:
        for row, sensor in enumerate(group.sensors):
            if sensor.foreign:
                continue
            members: dict[str, Any] = msgspec.to_builtins(sensor)
            if (site := msgspec.convert(members, Site)) != Site():
                kept.sites[sensor.id] = site
            for detector in sensor.tuned:
                threshold = float(group.arrays[f"{detector}_threshold"][row])
                kept.tuning.setdefault(detector, {})[sensor.id] = threshold
    if period := bundle.section(PERIOD_SECTION, FittedPeriod):
        kept.fitted_days = round((period.last_s - period.first_s) / DAY_S, 1)
    plan = read_plan(bundle)
    kept.peers = sorted(plan.needs) if plan else None
