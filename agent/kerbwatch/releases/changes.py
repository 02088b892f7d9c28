"""Word what a gateway gains and loses by a release."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from kerbwatch.buses import routes
from kerbwatch.config.keys import Config
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import list_some
from kerbwatch.counts import model

Names = Mapping[str, Collection[str]]  # Of sensors and of routes, by "sensor" and "route".

_TOLD_APART = ("sources", "models")


class Changes(NamedTuple):
    losses: str = ""
    gains: str = ""  # And what is merely different.


def fitted_names(sections: dict[str, Any]) -> dict[str, set[str]]:
    """Return what the sections of a bundle's manifest have models of."""
    bundle = Bundle(sections=sections)
    counts = bundle.section(model.SECTION, model.Section)
    buses = bundle.section(routes.SECTION, routes.BusSection)
    return {
        "sensor": {sensor.id for sensor in counts.sensors if not sensor.foreign}
        if counts
        else set(),
        "route": {route.name or "unnamed" for route in buses.routes} if buses else set(),
    }


def describe_changes(
    configs: tuple[Config, Config],
    fitted: tuple[Names, Names],
    *,
    local: Config,
    live_sources: Collection[str] = (),
    heard: Names | None = None,
) -> Changes:
    """Each pair is before the release and after it. `local` is the gateway's own config."""
    before, after = configs
    old, new = ({source.name: source for source in config.sources} for config in configs)
    keys = {
        key
        for key in Config.__struct_fields__
        if key not in _TOLD_APART and getattr(before, key) != getattr(after, key)
    }
    undone = {key for key in keys if getattr(after, key) == getattr(local, key)}
    dropped = old.keys() - new.keys()
    losses: dict[str, Collection[str]] = {"Loses live sources": dropped & {*live_sources}}
    lesser = {"Loses keys of an earlier push": undone, "Loses sources": dropped - {*live_sources}}
    gains: dict[str, Collection[str]] = {"Gains sources": new.keys() - old.keys()}
    for noun in "sensor", "route":
        had, has = ({*names.get(noun, ())} for names in fitted)
        hears = {*(heard or {}).get(noun, ())}
        if had != has:
            losses[f"Loses models of {noun}s that it hears"] = (had - has) & hears
            losses[f"Has no model of {noun}s that it hears"] = hears - had - has
        lesser[f"Loses models of {noun}s"] = had - has - hears
        gains[f"Gains models of {noun}s"] = has - had
    changed = [name for name in old.keys() & new.keys() if old[name] != new[name]]
    gains |= {"Changes sources": changed, "Sets": keys - undone}
    return Changes(_sentences(losses | lesser), _sentences(gains))


def _sentences(parts: Names) -> str:
    return " ".join(f"{what}: {list_some(names)}." for what, names in parts.items() if names)
