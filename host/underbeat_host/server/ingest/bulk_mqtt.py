"""The host's MQTT link, which moves thousands of messages a second.

paho makes seven system calls to receive and answer one message, and hands over the interpreter's lock at each. This
link reads and writes many messages at a time. It needs some private names of paho, so a test runs it on a broker.
"""

import ssl
import time
from collections.abc import Callable, Iterable
from typing import Any

from paho.mqtt.client import PUBLISH, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode

from underbeat_edge.links.mqtt import MqttLink, SturdyClient

_READ_BYTES = 2**18
_GATHERING_S = 0.01


class _BulkClient(SturdyClient):
    _buffer, _position = b"", 0
    _buffered_socket: Any = None
    on_short_message: Callable[[str, bytes], None]

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        result = super().loop_read(max_packets)
        while not result and self._position < len(self._buffer) and self._buffered_socket is self.socket():
            if not self._take_short_message():
                result = super().loop_read(max_packets)
        if isinstance(self._buffered_socket, ssl.SSLSocket) or len(self._buffer) > _READ_BYTES // 2:
            return result  # more may be waiting: TLS gives one record at a time
        time.sleep(_GATHERING_S)
        return result

    def _take_short_message(self) -> bool:
        """Hand over the next packet if it is a whole, short message at QoS 0. paho parses all others."""
        data, start = self._buffer, self._position + 2
        if self._in_packet["command"] or start + 3 > len(data) or data[start - 2] != PUBLISH:
            return False
        length = data[start - 1]
        if length > 127:
            if data[start] > 127:
                return False
            length, start = length - 128 + 128 * data[start], start + 1
        topic_end, end = start + 2 + 256 * data[start] + data[start + 1], start + length
        if not topic_end <= end <= len(data):
            return False
        self._position = end
        self.on_short_message(data[start + 2 : topic_end].decode(errors="replace"), data[topic_end:end])
        return True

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

    def _on_connect(self, *arguments: Any) -> None:
        self._client.on_short_message = self._take
        super()._on_connect(*arguments)

    def _take(self, topic: str, payload: bytes) -> None:
        self._listener.received(self, payload, topic.rpartition("/")[2])

    def send_all(self, messages: Iterable[tuple[bytes, str]]) -> None:
        """Publish each payload to its node, if connected."""
        if self._client.is_connected():
            self._client.publish_all((self._topic_for(node_name), payload) for payload, node_name in messages)
