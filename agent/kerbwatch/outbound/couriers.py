"""Make a courier for each destination that a config names."""

from collections.abc import Callable

from kerbwatch import topics
from kerbwatch.alerts.episodes import Alert
from kerbwatch.alerts.events import CONTENT_TYPE, cloud_event
from kerbwatch.config import Config
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link
from kerbwatch.outbound.alertmanager import AlertmanagerCourier, Event
from kerbwatch.outbound.courier import Courier, MqttCourier
from kerbwatch.outbound.thin_edge import THIN_EDGE
from kerbwatch.store.outbox import UPSTREAM, Parcel


def make_couriers(
    config: Config, local: Link, upstream: Link, open_alerts: Callable[[], list[Alert]]
) -> list[Courier]:
    def as_it_is(parcel: Parcel) -> Receipt:
        topic = topics.alerts(config.gateway, parcel.subject)
        return Receipt(topic, parcel.event, content_type=CONTENT_TYPE)

    def open_events() -> list[Event]:
        return [cloud_event(alert, config.gateway) for alert in open_alerts()]

    couriers: list[Courier] = [MqttCourier(UPSTREAM, upstream, as_it_is)]
    if config.thin_edge:
        couriers.append(MqttCourier(THIN_EDGE, local, config.thin_edge.alarm))
    return couriers + [AlertmanagerCourier(hook, open_events) for hook in config.alertmanager]
