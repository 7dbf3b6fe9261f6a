"""The host's MQTT link, which moves thousands of messages a second.

paho makes seven system calls to receive and answer one message, and hands over the interpreter's lock at each. This
link reads and writes many messages at a time. It needs two of paho's private methods, so a test runs it on a broker.
"""

import ssl
import time
from collections.abc import Iterable
from typing import Any

from paho.mqtt.client import PUBLISH, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode

from underbeat_edge.links.mqtt import MqttLink, SturdyClient

_READ_BYTES = 2**18
_GATHERING_S = 0.01


class _BulkClient(SturdyClient):
    _buffer, _position = b"", 0
    _buffered_socket: Any = None

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        result = super().loop_read(max_packets)
        while not result and self._position < len(self._buffer) and self._buffered_socket is self.socket():
            result = super().loop_read(max_packets)
        if isinstance(self._buffered_socket, ssl.SSLSocket) or len(self._buffer) > _READ_BYTES // 2:
            return result  # more may be waiting: TLS gives one record at a time
        time.sleep(_GATHERING_S)
        return result

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._position >= len(self._buffer) or self._buffered_socket is not self._sock:
            self._buffer, self._position, self._buffered_socket = b"", 0, self._sock
            self._buffer = super()._sock_recv(_READ_BYTES)
        start, self._position = self._position, self._position + bufsize
        return self._buffer[start : self._position]

    def publish_all(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Queue payloads under their topics, at QoS 0, as one write."""
        packets = bytearray()
        for topic, payload in messages:
            name = topic.encode()
            packets.append(PUBLISH)
            length = 2 + len(name) + len(payload)
            while length > 127:  # seven bits at a time, the lowest first
                packets.append(length & 127 | 128)
                length >>= 7
            packets += bytes((length, *divmod(len(name), 256))) + name + payload
        if packets:
            self._packet_queue(PUBLISH, packets, 0, 0, MQTTMessageInfo(0))


class BulkMqttLink(MqttLink):
    """An `MqttLink` that can also send many messages at once."""

    client_class = _BulkClient
    _client: _BulkClient

    def send_all(self, messages: Iterable[tuple[bytes, str]]) -> None:
        """Publish each payload to its node, if connected."""
        if self._client.is_connected():
            self._client.publish_all((self._topic_for(node_name), payload) for payload, node_name in messages)
