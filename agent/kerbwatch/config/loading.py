"""What a gateway runs on: a config and its bundle, checked together."""

import hashlib
from dataclasses import dataclass

from kerbwatch.config.keys import Config
from kerbwatch.core.bundle import MANIFEST, Bundle, read_bundle
from kerbwatch.core.errors import InputError
from kerbwatch.counts.peers.plan import check_addressee
from kerbwatch.formats.router import Router
from kerbwatch.pipeline.pipeline import Pipeline

LOCAL_RELEASE = "local"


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
        bundle = read_bundle(config.models) if config.models else Bundle()
        check_addressee(bundle, config.gateway)
        Pipeline(bundle, config)
    except InputError as error:
        raise InputError(f"{name}: models: {error}") from None
    Router(config.sources, bundle.zone)
    manifest = (config.models / MANIFEST).read_bytes() if config.models else None
    return Setup(
        config, bundle, release, hashlib.sha256(manifest).hexdigest()[:16] if manifest else ""
    )
