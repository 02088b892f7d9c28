"""Make a courier for each destination of a gateway's alerts."""

from collections.abc import Callable, Sequence

from kerbwatch.alerts.episodes import Alert
from kerbwatch.alerts.events import CONTENT_TYPE, cloud_event
from kerbwatch.core import topics
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link
from kerbwatch.outbound.alertmanager import AlertmanagerCourier, Event
from kerbwatch.outbound.courier import Courier, MqttCourier
from kerbwatch.outbound.thin_edge import THIN_EDGE, ThinEdge
from kerbwatch.outbound.webhook import Webhook
from kerbwatch.store.outbox import UPSTREAM, QueuedAlert


def make_couriers(
    gateway: str,
    thin_edge: ThinEdge | None,
    webhooks: Sequence[Webhook],
    local: Link,
    upstream: Link,
    open_alerts: Callable[[], list[Alert]],
) -> list[Courier]:
    def as_it_is(alert: QueuedAlert) -> Receipt:
        topic = topics.alerts(gateway, alert.subject)
        return Receipt(topic, alert.event, content_type=CONTENT_TYPE)

    def open_events() -> list[Event]:
        return [cloud_event(alert, gateway) for alert in open_alerts()]

    couriers: list[Courier] = [MqttCourier(UPSTREAM, upstream, as_it_is)]
    if thin_edge:
        couriers.append(MqttCourier(THIN_EDGE, local, thin_edge.alarm))
    return couriers + [AlertmanagerCourier(hook, open_events) for hook in webhooks]
