"""A link that sorts the MQTT 5 packets which it carries by what they are for."""

from collections import Counter, defaultdict

from tests.support.brokers import PoorLink

_KINDS = {1: "connect", 2: "connect", 3: "publish", 4: "ack", 12: "ping", 13: "ping"}


class Meter(PoorLink):
    """`packets` and `sizes` go by (kind, "up" or "down"). A publish's kind is its topic's."""

    def __init__(self, to_port):
        self._unread = defaultdict(bytes)
        self.reset()
        super().__init__(to_port)

    def reset(self):
        self.packets, self.sizes = Counter(), Counter()

    def carry(self, chunk, to_broker):
        unread = self._unread[to_broker] + chunk
        while (bounds := _bounds(unread)) and bounds[1] <= len(unread):
            body, end = bounds
            kind = _KINDS.get(unread[0] >> 4, "subscribe")
            if kind == "publish":
                topic = unread[body + 2 : body + 2 + int.from_bytes(unread[body : body + 2])]
                kind = topic.decode().split("/")[2]
            key = kind, "up" if to_broker else "down"
            self.packets[key] += 1
            self.sizes[key] += end
            unread = unread[end:]
        self._unread[to_broker] = unread
        return super().carry(chunk, to_broker)


def _bounds(stream):
    """Return where the first packet's body starts and ends, if enough of it has come."""
    length = 0
    for place, byte in enumerate(stream[1:5]):
        length |= (byte & 127) << 7 * place
        if byte < 128:
            return place + 2, place + 2 + length
    return None
