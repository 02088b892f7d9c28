"""Fit and check gateways' next models, unless nothing has changed since the last time."""

import hashlib
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import msgspec
import pandas as pd
from msgspec import Struct, structs

from kerbwatch import __version__
from kerbwatch.buses import routes
from kerbwatch.core import topics
from kerbwatch.core.bundle import Bundle, read_bundle, write_bundle
from kerbwatch.core.errors import InputError
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch_exporters.city.shares import NO_ROUTE, City, Share, gateway_bundles
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.cells import listed, quoted
from kerbwatch_exporters.history.tables import History, combine
from kerbwatch_exporters.refit.archive import FILES
from kerbwatch_exporters.refit.check import check
from kerbwatch_exporters.refit.folder import Town, bundle_digest, file_digest, read_json, write_json
from kerbwatch_exporters.refit.kept import Kept, update_kept, with_running_profiles
from kerbwatch_exporters.refit.material import Material, choose_material, spell_wait


class Fit(Struct, frozen=True, kw_only=True):
    """How a gateway's latest fit went. If it `passed`, the gateway's `models` is its bundle."""

    result: Literal["passed", "refused", "too early", "failed"] = "failed"
    reason: str = ""
    notes: list[str] = []
    inputs: str = ""  # A hash of all that it depended on.


class Fitter:
    def __init__(self, town: Town, workers: Workers) -> None:
        self._town, self._workers = town, workers
        self._sites = town.sites()

    def fit(self, names: Sequence[str]) -> Iterator[tuple[str, Fit]]:
        """Fit each gateway on its own readings, but together those that exchange counts."""
        town, kept = self._town, {}
        for name in sorted({*names, *town.gateway_names()}):
            try:
                kept[name] = update_kept(town.gateway(name))
            except InputError as error:
                if name in names:
                    yield name, Fit(reason=str(error))
        city = {name: own for name, own in kept.items() if own.peers is not None}
        alone = [{name: own} for name, own in kept.items() if own.peers is None]
        for members in *alone, city:
            if wanted := [name for name in members if name in names]:
                yield from self._fit_if_changed(members, wanted).items()

    @cached_property
    def _files(self) -> History:
        return self._town.archive.history(FILES)

    def _fit_if_changed(self, members: dict[str, Kept], wanted: list[str]) -> dict[str, Fit]:
        folders = {name: self._town.gateway(name) for name in wanted}
        inputs = self._inputs(members)
        try:
            fits = {name: read_json(folder.last_fit, Fit) for name, folder in folders.items()}
            if all(
                fit.inputs == inputs and (fit.result != "passed" or folders[name].models.exists())
                for name, fit in fits.items()
            ):
                return fits
            fits = dict(self._fit_together(members, wanted))
        except InputError as error:
            return dict.fromkeys(wanted, Fit(reason=" ".join(str(error).split())))
        for name, fit in fits.items():
            write_json(folders[name].last_fit, structs.replace(fit, inputs=inputs))
        return fits

    def _inputs(self, members: dict[str, Kept]) -> str:
        town = self._town
        gtfs = Path(town.settings.gtfs) if town.settings.gtfs else None
        feed = [gtfs, *gtfs.glob("*")] if gtfs and gtfs.exists() else []
        inputs = (
            __version__,
            town.settings,
            file_digest(town.sites_file),
            sorted(path.stat().st_mtime for path in feed),
            [town.archive.revision(origin) for origin in (FILES, *members)],
            {name: structs.replace(kept, known_bundles=[]) for name, kept in members.items()},
        )
        return hashlib.sha256(msgspec.json.encode(inputs)).hexdigest()

    def _fit_together(
        self, members: dict[str, Kept], wanted: list[str]
    ) -> Iterator[tuple[str, Fit]]:
        materials = {name: self._material(name, kept) for name, kept in members.items()}
        slowest = max(materials, key=lambda name: materials[name].wait_days)
        if materials[slowest].wait_days:
            for name in wanted:
                whose = "" if name == slowest else f"It is fitted together with {slowest}. "
                yield name, Fit(result="too early", reason=whose + spell_wait(materials[slowest]))
            return
        if absent := {p for kept in members.values() for p in kept.peers or ()} - members.keys():
            raise InputError(f"Its city's models need {listed(sorted(absent))}. Refit them too.")
        parts = [material.ordinary for material in materials.values()]
        history = replace(combine(parts) if parts[1:] else parts[0], sites=self._sites)
        for kept in members.values():
            history = kept.with_sites(history)
        first = next(iter(members.values()))
        fitted = fit_models(history, self._options(first), self._workers)
        bundles = {wanted[0]: fitted.bundle}
        if first.peers is not None:
            bundles = {
                p.gateway: own for p, own in gateway_bundles(fitted.bundle, _city(materials))
            }
        for name in wanted:
            bundle = members[name].tune(bundles[name])
            bundle = with_running_profiles(bundle, self._running(name), materials[name].troubled)
            yield name, self._check(name, members[name], bundle, materials[name], fitted.skipped)

    def _material(self, name: str, kept: Kept) -> Material:
        archive = self._town.archive
        own, alerts = archive.history(name), archive.table(name, "alerts")
        return choose_material(own, alerts, self._files, self._running(name), kept.fitted_days)

    def _running(self, name: str) -> Bundle:
        path = self._town.gateway(name).running
        return read_bundle(path) if path.exists() else Bundle()

    def _options(self, kept: Kept) -> FitOptions:
        settings = self._town.settings
        return FitOptions(
            timezone=settings.timezone or "UTC",
            alerts_per_month=settings.alerts_per_month or kept.alerts_per_month,
            holidays=settings.holidays or kept.holidays or None,
            gtfs=Path(settings.gtfs) if settings.gtfs else None,
        )

    def _check(
        self, name: str, kept: Kept, bundle: Bundle, material: Material, skipped: list[str]
    ) -> Fit:
        folder, running = self._town.gateway(name), self._running(name)
        verdict = check(running, bundle, material.whole)
        notes = [*verdict.changes, *material.notes, *_new_peers(running, bundle), *skipped]
        if _has_official_paths(running) and not self._town.settings.gtfs:
            notes.append("Its routes' paths were a GTFS feed's. Give --gtfs to keep them so.")
        shutil.rmtree(folder.refused, ignore_errors=True)
        if verdict.objections:
            write_bundle(bundle, folder.refused)
            notes.append(f"To use them all the same, push {folder.refused}.")
            reason = " ".join(["The new models are worse.", *verdict.objections])
            return Fit(result="refused", reason=reason, notes=notes)
        write_bundle(bundle, folder.models)
        kept.know(bundle_digest(folder.models))
        write_json(folder.kept, kept)
        return Fit(result="passed", notes=notes)


def _city(materials: dict[str, Material]) -> City:
    city = City({}, {}, [])
    for name, material in materials.items():
        counts, fixes = material.ordinary.counts, material.ordinary.fixes
        named = {NO_ROUTE if pd.isna(route) else route for route in fixes["route"].unique()}
        city.shares[name] = Share(set(counts["sensor"].unique()), named)
        for sensor in sorted(city.shares[name].sensors):
            if (owner := city.owners.setdefault(sensor, name)) != name:
                raise InputError(f"Both {owner} and {name} have a sensor {quoted(sensor)}.")
    return city


def _has_official_paths(bundle: Bundle) -> bool:
    section = bundle.section(routes.SECTION, routes.BusSection)
    return section is not None and any(route.official for route in section.routes)


def _new_peers(running: Bundle, new: Bundle) -> list[str]:
    before, after = (set(plan.needs) if (plan := read_plan(b)) else set() for b in (running, new))
    return [
        f"It now needs the counts of {peer}: the broker must let it read {topics.counts(peer)}."
        for peer in sorted(after - before)
    ]
