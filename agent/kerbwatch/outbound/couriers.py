"""Make a courier for each destination that a config names."""

from kerbwatch import topics
from kerbwatch.alerts.events import CONTENT_TYPE
from kerbwatch.config import Config
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link
from kerbwatch.outbound.courier import Courier, MqttCourier
from kerbwatch.store.outbox import UPSTREAM, Parcel


def make_couriers(config: Config, local: Link, upstream: Link) -> list[Courier]:
    def cloud_event(parcel: Parcel) -> Receipt:
        topic = topics.alerts(config.gateway, parcel.subject)
        return Receipt(topic, parcel.event, content_type=CONTENT_TYPE)

    return [MqttCourier(UPSTREAM, upstream, cloud_event)]
