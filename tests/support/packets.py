"""MQTT packets as paho encodes them, and a socket that plays bytes back. Neither opens a port."""

import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties


class ScriptedSocket:
    """Gives `unread` a chunk at a time, with a pause after each, and keeps what is `sent`."""

    def __init__(self, unread=b"", chunk_bytes=1 << 16):
        self.unread, self.sent = memoryview(unread), b""
        self._chunk_bytes, self._is_pausing = chunk_bytes, True

    def recv(self, size):
        self._is_pausing = not (self._is_pausing and self.unread)
        if self._is_pausing:
            raise BlockingIOError
        size = min(size, self._chunk_bytes)
        chunk, self.unread = self.unread[:size], self.unread[size:]
        return bytes(chunk)

    def send(self, content):
        self.sent += content
        return len(content)

    def setblocking(self, flag):
        pass

    def close(self):
        pass


class Encoder:
    def __init__(self, is_v5, last_id=0):
        protocol = paho.MQTTv5 if is_v5 else paho.MQTTv311
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=protocol)
        self._client.max_inflight_messages = 0
        self._client.manual_ack_set(True)
        self._client._sock = self._sock = ScriptedSocket()
        self._client._last_mid, self._is_v5 = last_id, is_v5

    def publish(self, topic, payload, qos=1, retain=False, **properties):
        """Return the packet and its id. Properties go by paho's names."""
        packed = Properties(PacketTypes.PUBLISH)
        for name, value in properties.items():
            setattr(packed, name, value)
        sent = self._client.publish(topic, payload, qos, retain, packed if self._is_v5 else None)
        return self._take(), sent.mid

    def puback(self, packet_id):
        self._client.ack(packet_id, 1)
        return self._take()

    def pingreq(self):
        self._client._send_pingreq()
        return self._take()

    def _take(self):
        packet, self._sock.sent = self._sock.sent, b""
        return packet
