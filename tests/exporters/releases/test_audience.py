"""Who `push` takes a group's members to be, where wildcards bring retained messages or don't."""

import msgspec
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from kerbwatch.mqtt.broker import Broker
from kerbwatch.releases.release import Outcome, Report, report_topic
from kerbwatch_exporters.releases.audience import Audience
from kerbwatch_exporters.releases.delivery import Delivery
from kerbwatch_exporters.releases.draft import Draft
from tests.support.brokers import Client
from tests.support.strict_relay import StrictRelay

pytestmark = pytest.mark.slow


def report(gateway, *outcomes):
    figures = {"groups": ("town",), "running": "local", "highest_version": 0}
    content = Report(gateway=gateway, outcomes=outcomes, **figures)
    return report_topic(gateway), msgspec.json.encode(content)


@pytest.mark.parametrize(
    ("wildcards_work", "offline", "named", "stages"),
    [
        (True, [], [], {"north": "applied"}),
        (True, ["south"], [], {"north": "applied", "south": "waiting"}),
        (False, ["south"], [], {"north": "applied", "@town": "unknown"}),
        (False, ["south"], ["south"], {"north": "applied", "south": "waiting", "@town": "unknown"}),
    ],
)
def test_a_member_that_is_offline_never_passes_unnoticed(
    stack, mosquitto_site, wildcards_work, offline, named, stages
):
    port = mosquitto_site.upstream.port
    gateways = stack.enter_context(Client(port))
    gateways.publish(map(report, offline), retain=True)
    relay = stack.enter_context(StrictRelay(port, wildcards_bring_retained=wildcards_work))
    key, audience = Ed25519PrivateKey.generate(), Audience(named, ["town"])
    with Delivery(Draft(action="roll back"), key, audience, [Broker(url=relay.url)]) as delivery:
        delivery.send()
        gateways.publish([report("north", Outcome(delivery.release, "applied"))], retain=True)
        while "north" not in audience.reports:
            delivery.follow(0.01, lambda _: None)
        assert {s.gateway: s.stage for s in audience.standings(delivery.release)} == stages
