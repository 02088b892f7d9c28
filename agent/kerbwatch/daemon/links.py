"""The daemon's two broker links, and what each is to its broker."""

from kerbwatch.config.keys import Config
from kerbwatch.config.loading import Setup
from kerbwatch.core import topics
from kerbwatch.core.state import pack
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch.formats.router import MAX_PAYLOAD_BYTES
from kerbwatch.mqtt.connection import Role
from kerbwatch.mqtt.link import Link
from kerbwatch.store.store import Store

MAX_LOCAL_RETRY_S = 10.0
MAX_UPSTREAM_RETRY_S = 60.0
MAX_REMEMBERED_TOPICS = 200
_TOPICS_NOTE = "subscriptions"


def local_link(config: Config, before: Link | None = None) -> Link:
    """Return the link that readings come on. Its broker queues them while the daemon is away."""
    if before and before.broker == config.local:
        return before
    if before:
        before.close()
    role = Role(
        client_id=f"kerbwatch-{config.gateway}-local",
        subscriptions=tuple(_filters(config)),
        keeps_session=True,
        max_payload_bytes=MAX_PAYLOAD_BYTES,
    )
    return Link("local", config.local, role, MAX_LOCAL_RETRY_S)


def upstream_link(setup: Setup, before: Link | None = None) -> Link:
    """Return the link that alerts leave on. It has a session only to queue its peers' counts."""
    config, plan = setup.config, read_plan(setup.bundle)
    keeps_session = bool(plan and plan.needs)
    if before and (before.broker, before.role.keeps_session) == (config.upstream, keeps_session):
        return before
    if before:
        before.close()
    role = Role(client_id=f"kerbwatch-{config.gateway}-upstream", keeps_session=keeps_session)
    return Link("upstream", config.upstream, role, MAX_UPSTREAM_RETRY_S)


def follow_sources(link: Link, config: Config, store: Store) -> None:
    """Subscribe to the config's topics, and drop those that the session may hold from before."""
    wanted = _filters(config)
    known = store.unpack_note(_TOPICS_NOTE, list[str]) or []
    stale = [topic for topic in known if topic not in wanted][-MAX_REMEMBERED_TOPICS:]
    link.subscribe(wanted, stale)
    if stale + wanted != known:
        store.set_note(_TOPICS_NOTE, pack(stale + wanted))


def _filters(config: Config) -> list[str]:
    # A broker may send a copy for each filter that matches, and MQTT 3.1.1 can't tell them apart.
    return topics.without_covered(each for source in config.sources for each in source.filters)
