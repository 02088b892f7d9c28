"""Share a city's models out among its gateways."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import pandas as pd

from kerbwatch.buses import routes as bus_routes
from kerbwatch.core import topics
from kerbwatch.core.bundle import MANIFEST, Bundle, check_replaceable, write_bundle
from kerbwatch.core.errors import InputError
from kerbwatch.counts.model import read_models, with_models
from kerbwatch.counts.peers import plan as peer_plan
from kerbwatch_exporters.city.gateway_list import Entry, GatewayList, match_names
from kerbwatch_exporters.fit.counts.bundles import for_gateway
from kerbwatch_exporters.history.cells import counted, listed, quoted
from kerbwatch_exporters.history.tables import History

ACL_FILE = "peers.acl"
EVERY_ROUTE = "*"
NO_ROUTE = ""  # That of the fixes which name none.


@dataclass
class Share:
    """What one gateway has."""

    sensors: set[str] = field(default_factory=set)
    routes: set[str] = field(default_factory=set)


@dataclass
class City:
    shares: dict[str, Share]
    owners: dict[str, str]  # Each sensor's gateway.
    skipped: list[str]  # What the list and the history don't agree on, a sentence each.


def lay_out_city(listing: GatewayList, history: History) -> City:
    """Match a list of gateways with the sensors and routes of a history."""
    sensors = set(history.counts["sensor"].unique())
    routes = {NO_ROUTE if pd.isna(name) else name for name in history.fixes["route"].unique()}
    city = City({name: Share() for name in sorted(listing.gateways.values())}, {}, [])
    firsts: dict[str, Entry] = {}
    for entry in match_names(listing.sensors, sensors):
        first = firsts.setdefault(entry.text, entry)
        if first.gateway != entry.gateway:
            raise InputError(
                f"{entry.place}: sensor {quoted(entry.text)} is given to {entry.gateway} here, and "
                f"to {first.gateway} at {first.place}. Give each sensor one gateway."
            )
        city.owners[entry.text] = entry.gateway
        city.shares[entry.gateway].sensors.add(entry.text)
    for entry in match_names(listing.routes, routes - {NO_ROUTE}):
        named = routes if entry.text == EVERY_ROUTE else {entry.text}
        city.shares[entry.gateway].routes |= named
    named_routes = set().union(*(share.routes for share in city.shares.values()))
    if not (sensors & firsts.keys() or routes & named_routes):
        raise InputError(
            f"{listing.path}: none of its sensors or routes is in the history, which has "
            f"{_named(sensors | routes) or 'none'}. Name them as `kerbwatch convert` does."
        )
    for noun, known, named in (("Sensors", sensors, set(firsts)), ("Routes", routes, named_routes)):
        if known - named:
            city.skipped.append(f"{noun} that no gateway has: {_named(known - named)}.")
        if named - known:
            city.skipped.append(f"{noun} with a gateway but no history: {_named(named - known)}.")
    return city


def check_city_folder(folder: Path, gateways: Collection[str]) -> None:
    """Refuse a place where the gateways' bundles would destroy, or be mixed with, another."""
    if folder.is_file() or (folder / MANIFEST).exists():
        raise InputError(
            f"{folder}: this is a file or a bundle. With --gateways, --out is a folder that gets "
            "a bundle for each gateway: give another name."
        )
    for gateway in gateways:
        check_replaceable(folder / gateway)


def gateway_bundles(whole: Bundle, city: City) -> Iterator[tuple[peer_plan.Plan, Bundle]]:
    """Yield each gateway's bundle with its plan. Only one is in memory at a time."""
    others = {name: part for name, part in whole.sections.items() if name != bus_routes.SECTION}
    counts = with_models(Bundle(whole.timezone, others), *read_models(whole))
    needs = {name: _needs(for_gateway(counts, s.sensors), city) for name, s in city.shares.items()}
    wanted = {sensor for need in needs.values() for some in need.values() for sensor in some}
    for name, share in city.shares.items():
        shares = tuple(sorted(share.sensors & wanted))
        plan = peer_plan.Plan(gateway=name, shares=shares, needs=needs[name])
        bundle = for_gateway(counts, share.sensors).merged(_route_models(whole, share.routes))
        bundle.sections[peer_plan.SECTION] = msgspec.to_builtins(plan)
        yield plan, bundle


def write_city(whole: Bundle, city: City, folder: Path) -> Iterator[str]:
    """Write a bundle for each gateway, and the broker's ACL. Yield a sentence on each."""
    entries = ["# The counts that each gateway must be allowed to read, as a mosquitto ACL."]
    for plan, bundle in gateway_bundles(whole, city):
        write_bundle(bundle, folder / plan.gateway)
        if plan.needs:
            entries += ["", f"user {plan.gateway}"]
            entries += [f"topic read {topics.counts(peer)}" for peer in plan.needs]
        own = sum(not sensor.foreign for sensor in read_models(bundle)[0].sensors)
        routes = bundle.section(bus_routes.SECTION, bus_routes.BusSection)
        size_bytes = sum(file.stat().st_size for file in (folder / plan.gateway).iterdir())
        yield (
            f"{plan.gateway}: {counted(own, 'sensor')}, "
            f"{counted(len(routes.routes) if routes else 0, 'route')}; shares "
            f"{len(plan.shares)}, needs {sum(map(len, plan.needs.values()))} from "
            f"{counted(len(plan.needs), 'gateway')}; {size_bytes / 1000:,.0f} kB."
        )
    (folder / ACL_FILE).write_text("\n".join(entries) + "\n", encoding="utf-8")
    bundles = {path.parent.name for path in folder.glob(f"*/{MANIFEST}")}
    if stale := bundles - city.shares.keys():
        yield f"Left from an earlier fit, and no longer in the list: {_named(stale)}."


def _needs(bundle: Bundle, city: City) -> dict[str, tuple[str, ...]]:
    needs: dict[str, list[str]] = {}
    for sensor in read_models(bundle)[0].sensors:
        if sensor.foreign:
            needs.setdefault(city.owners[sensor.id], []).append(sensor.id)
    return {peer: tuple(sorted(sensors)) for peer, sensors in sorted(needs.items())}


def _route_models(whole: Bundle, names: Collection[str]) -> Bundle:
    section = whole.section(bus_routes.SECTION, bus_routes.BusSection)
    entries = [e for e in section.routes if (e.name or NO_ROUTE) in names] if section else []
    if not section or not entries:
        return Bundle(whole.timezone)
    stems = tuple(bus_routes.file_stem(entry.name) for entry in entries)
    kept = msgspec.structs.replace(section, routes=entries)
    return Bundle(
        whole.timezone,
        {bus_routes.SECTION: msgspec.to_builtins(kept)},
        {name: arrays for name, arrays in whole.arrays.items() if name.startswith(stems)},
        {name: network for name, network in whole.networks.items() if name.startswith(stems)},
    )


def _named(names: Collection[str]) -> str:
    return listed([quoted(name) if name else "(unnamed)" for name in sorted(names)], 8)
