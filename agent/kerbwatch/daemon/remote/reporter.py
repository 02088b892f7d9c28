"""Keep a gateway's retained report on its releases up to date."""

from math import inf

import msgspec
from msgspec import structs

from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link
from kerbwatch.releases.release import Report, report_topic

MIN_PAUSE_S = 0.5
REFUSED_PAUSE_S = 10.0


class Reporter:
    def __init__(self) -> None:
        self.receipt: Receipt | None = None
        self._told: tuple[Link, int, Report] | None = None
        self._told_s = -inf

    def forget(self) -> None:
        """Have the next report sent at once, whatever was sent before."""
        self.receipt, self._told, self._told_s = None, None, -inf

    def tell(self, link: Link, report: Report, now_s: float) -> None:
        """Publish the report if it is news on this connection."""
        was_refused = self.receipt is not None and self.receipt.outcome == "refused"
        news = link, link.connections, report
        pause_s = REFUSED_PAUSE_S if was_refused else MIN_PAUSE_S
        if (
            link.connected
            and (was_refused or news != self._told)
            and now_s >= self._told_s + pause_s
        ):
            self._told, self._told_s = news, now_s
            topic, payload = report_topic(report.gateway), msgspec.json.encode(report)
            while Receipt(topic, payload).size > link.max_packet_bytes and report.outcomes[1:]:
                report = structs.replace(report, outcomes=report.outcomes[1:])
                payload = msgspec.json.encode(report)
            self.receipt = link.publish(topic, payload, retain=True)
