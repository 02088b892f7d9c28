"""Write alerts as thin-edge.io alarms, for the local broker."""

import re

import msgspec
from msgspec import Struct

from kerbwatch.core import topics
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.store.outbox import QueuedAlert

THIN_EDGE = "thin-edge"
_MAX_SUBJECT_CHARS = 64


class ThinEdge(Struct, frozen=True, kw_only=True):
    device: str = "main"
    root: str = "te"

    def __post_init__(self) -> None:
        for key in ("device", "root"):
            name = getattr(self, key)
            if not (name.isprintable() and re.fullmatch(r"[^/+# ]{1,128}", name)):
                raise BadKey(key, "this is one topic level. Leave out `/`, `+`, `#` and spaces.")

    def alarm(self, queued: QueuedAlert) -> Receipt:
        """Return the message that raises, changes or clears an episode's alarm."""
        event = msgspec.json.decode(queued.event)
        data = event["data"]
        # A topic holds one alarm. The episode's id keeps a subject's alarms apart, and unlike the
        # kind it never changes. The subject is there for people, so it need not be exact.
        subject = re.sub(r"[^A-Za-z0-9.-]+", "-", queued.subject)[:_MAX_SUBJECT_CHARS]
        alarm_type = f"kerbwatch_{subject}_{data['episode']}"
        topic = topics.thin_edge_alarm(self.root, self.device, alarm_type)
        if data["ended"] is not None:
            return Receipt(topic, b"", retain=True)
        alarm = {
            "text": f"{queued.subject}: {data['summary']}",
            "severity": data["severity"],
            "time": event["time"],
            "kerbwatch": {"id": event["id"], "subject": queued.subject, **data},
        }
        return Receipt(topic, msgspec.json.encode(alarm), retain=True)
