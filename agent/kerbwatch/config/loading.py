"""What a gateway runs on: a config and its bundle, checked together."""

from dataclasses import dataclass
from pathlib import Path
from weakref import WeakValueDictionary

from kerbwatch.config.keys import Config
from kerbwatch.core.bundle import Bundle, check_files, id_of, read_bundle
from kerbwatch.core.errors import InputError
from kerbwatch.counts.peers.plan import check_addressee
from kerbwatch.formats.router import Router
from kerbwatch.pipeline.pipeline import Pipeline

LOCAL_RELEASE = "local"

_in_use: WeakValueDictionary[str, Bundle] = WeakValueDictionary()  # By id.


@dataclass(frozen=True)
class Setup:
    config: Config
    bundle: Bundle
    release: str = LOCAL_RELEASE
    bundle_id: str = ""  # Equal for equal bundles, and empty for none.


def prepare(config: Config, name: str, release: str = LOCAL_RELEASE) -> Setup:
    """Load all that a config refers to, and prove it usable. Errors call the config `name`."""
    for key, broker in (("local", config.local), ("upstream", config.upstream)):
        try:
            broker.check_files()
        except InputError as error:
            raise InputError(f"{name}: {key}.{error}") from None
    for place, webhook in enumerate(config.alertmanager):
        try:
            webhook.check_files()
        except InputError as error:
            raise InputError(f"{name}: alertmanager[{place}].{error}") from None
    try:
        bundle_id, bundle = _load(config.models) if config.models else ("", Bundle())
        check_addressee(bundle, config.gateway)
        Pipeline(bundle, config)
    except InputError as error:
        raise InputError(f"{name}: models: {error}") from None
    Router(config.sources, bundle.zone)
    return Setup(config, bundle, release, bundle_id)


def _load(folder: Path) -> tuple[str, Bundle]:
    """A new config mostly keeps the running bundle, of which one copy in memory is enough."""
    bundle_id = id_of(folder)
    if bundle := _in_use.get(bundle_id):
        check_files(folder)  # The next start will need them.
    else:
        bundle = _in_use[bundle_id] = read_bundle(folder)
    return bundle_id, bundle
