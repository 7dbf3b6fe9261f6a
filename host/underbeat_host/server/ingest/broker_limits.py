"""Limits around amqtt, which reads packets of any size, serves any number of clients and queues without end."""

import asyncio
import logging
import socket
from collections import Counter
from typing import Any

from amqtt.adapters import ReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from underbeat_protocol.topics import MAX_MQTT_PACKET_BYTES

MAX_CONNECTIONS = 256
MAX_QUEUED_BYTES = 256 * 1024  # for one client, in each direction
MAX_RETAINED_BYTES = 4 * 2**20
_MAX_SUBSCRIBE_BYTES = 64 * 1024  # over the life of one connection
_MAX_WAITING_MESSAGES = 8
_MESSAGE_OVERHEAD_BYTES = 500  # so that tiny messages are bounded too
_CONNECT_TIMEOUT_S = 10.0
_CONNECT, _PUBLISH, _SUBSCRIBE, _UNSUBSCRIBE = 1, 3, 8, 10  # packet types
_MQTT_5_CONNECT = b"\x00\x04MQTT\x05"
_MQTT_5_UNSUPPORTED_VERSION = b"\x20\x03\x00\x84\x00"  # a CONNACK
_USE_MOSQUITTO = "use Mosquitto, which `underbeat fleet mosquitto` sets up"
_log = logging.getLogger(__name__)


class _LimitError(Exception):
    """A client is to be disconnected. The text says why."""


class LimitedBroker(Broker):  # type: ignore[misc]
    """Give each connection to `serve`. Every subscriber gets QoS 0, so nothing waits for a client's acknowledgement."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.writers: set[asyncio.StreamWriter] = set()
        self._warnings: Counter[str] = Counter()
        self._retained_bytes = 0

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one client until it leaves or passes a limit."""
        packets = _PacketReader(self, reader, writer)
        try:
            if sum(not other.is_closing() for other in self.writers) >= MAX_CONNECTIONS:
                raise _LimitError(f"{MAX_CONNECTIONS} clients are connected already; for more, {_USE_MOSQUITTO}")
            self.writers.add(writer)
            # A client may ask for no MQTT keep-alive, and would then hold its place for ever after a power cut.
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            await asyncio.wait_for(packets.read_connect(), _CONNECT_TIMEOUT_S)
            await self.external_connected(packets, _DroppingWriter(writer), "default")
        except _LimitError as error:
            self.warn_of(writer, error)
        except (OSError, EOFError):  # it left, or never spoke
            pass
        finally:
            self.writers.discard(writer)
            writer.transport.abort()

    def warn_of(self, writer: asyncio.StreamWriter, error: _LimitError) -> None:
        """Log why a client was disconnected."""
        self._warn(str(error), f"disconnected {(writer.get_extra_info('peername') or ['a client'])[0]}")

    @property
    def is_behind(self) -> bool:
        """Whether messages wait to be passed on."""
        return bool(self._broadcast_queue.qsize() > _MAX_WAITING_MESSAGES)

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> Any:
        """Grant QoS 0, whatever was asked for."""
        return await super().add_subscription((subscription[0], 0), session)

    async def retain_message(self, source_session: Any, topic_name: str, data: bytes, qos: int | None = None) -> None:
        """Keep a message for later subscribers, if there is room."""
        old = self._retained_messages.get(topic_name)
        total = self._retained_bytes + _held_bytes(topic_name, data) - _held_bytes(topic_name, old and old.data)
        if total > MAX_RETAINED_BYTES:
            self._warn(f"it retains at most {MAX_RETAINED_BYTES} bytes", "did not retain a message")
            return
        self._retained_bytes = total
        await super().retain_message(source_session, topic_name, data, 0)

    async def _broadcast_message(self, session: Any, topic: str, data: bytes, force_qos: int | None = None) -> None:
        await super()._broadcast_message(session, topic, data)

    async def _handle_message_delivery(self, *arguments: Any) -> bool:
        """Ignore a message with a bad topic. amqtt would stop serving its client, and never free the session."""
        await super()._handle_message_delivery(*arguments)
        return True

    async def _initialize_client_session(self, reader: "_PacketReader", *arguments: Any) -> tuple[Any, Any]:
        handler, reader.session = await super()._initialize_client_session(reader, *arguments)
        # amqtt only interrupts the read when the keep-alive runs out, and would keep a dead client for ever.
        reader.silence_limit_s = 1.5 * reader.session.keep_alive or None
        reader.session.keep_alive = 0
        return handler, reader.session

    def _warn(self, cause: str, action: str) -> None:
        self._warnings[cause] += 1
        if self._warnings[cause].bit_count() == 1:  # ever more seldom, so that a flood cannot fill the log
            _log.warning("the embedded broker %s (%d so far): %s", action, self._warnings[cause], cause)


class _PacketReader(ReaderAdapter):  # type: ignore[misc]
    """Gives amqtt one checked packet at a time, and no faster than it passes them on."""

    def __init__(self, broker: LimitedBroker, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.session: Any = None
        self.silence_limit_s: float | None = None
        self._broker, self._reader, self._writer = broker, reader, writer
        self._unread = bytearray()
        self._subscribe_bytes = 0

    async def read_connect(self) -> None:
        kind, body = await self._read_packet()
        if kind != _CONNECT:
            raise _LimitError("it does not speak plain MQTT; a link to this broker starts with mqtt://, not mqtts://")
        if body.startswith(_MQTT_5_CONNECT):
            self._writer.write(_MQTT_5_UNSUPPORTED_VERSION)
            raise _LimitError(
                "it asks for MQTT 5, as Home Assistant does, and this broker speaks only 3.1.1. Publish to Home "
                f"Assistant's own broker with --home-assistant mqtt://USER@HOST, or {_USE_MOSQUITTO}"
            )

    async def read(self, n: int = -1) -> bytes:
        if n and not self._unread:
            try:
                await self._wait_for_room()
                async with asyncio.timeout(self.silence_limit_s):
                    await self._read_packet()
            except (_LimitError, TimeoutError) as error:
                if isinstance(error, _LimitError):
                    self._broker.warn_of(self._writer, error)
                self._writer.transport.abort()
                raise ConnectionResetError from error
        data = bytes(self._unread[:n])
        del self._unread[:n]
        return data

    def feed_eof(self) -> None:
        self._reader.feed_eof()

    async def _wait_for_room(self) -> None:
        await asyncio.sleep(0)  # lets amqtt deal with the packet before
        while self._broker.is_behind or self.session.delivered_message_queue.qsize() > _MAX_WAITING_MESSAGES:
            await asyncio.sleep(0.001)
        unfinished = self.session.inflight_in.values()
        if sum(_held_bytes(message.topic, message.data or b" ") for message in unfinished) > MAX_QUEUED_BYTES:
            raise _LimitError("it leaves too many QoS 2 messages unfinished")

    async def _read_packet(self) -> tuple[int, bytes]:
        header, length = await self._reader.readexactly(1), 0
        for shift in (0, 7, 14):  # three bytes hold every length that is allowed
            header += await self._reader.readexactly(1)
            length |= (header[-1] & 0x7F) << shift
            if header[-1] < 0x80:
                break
        if header[-1] >= 0x80 or length > MAX_MQTT_PACKET_BYTES:
            raise _LimitError(f"it began a packet of more than {MAX_MQTT_PACKET_BYTES} bytes")
        if (kind := header[0] >> 4) in (_SUBSCRIBE, _UNSUBSCRIBE):
            self._subscribe_bytes += length
            if self._subscribe_bytes > _MAX_SUBSCRIBE_BYTES:
                raise _LimitError(f"it sent more than {_MAX_SUBSCRIBE_BYTES} bytes of subscriptions")
        body = await self._reader.readexactly(length)
        self._unread += header + body
        return kind, body


class _DroppingWriter(StreamWriterAdapter):  # type: ignore[misc]
    """A client that reads too slowly loses packets, which QoS 0 allows, and holds up no one."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self._transport = writer.transport

    def write(self, data: bytes) -> None:
        """amqtt writes one whole packet in each call."""
        limit_bytes = MAX_QUEUED_BYTES if data[0] >> 4 == _PUBLISH else 2 * MAX_QUEUED_BYTES
        if not self._transport.is_closing() and self._transport.get_write_buffer_size() < limit_bytes:
            self._transport.write(data)

    async def drain(self) -> None:
        pass

    async def close(self) -> None:
        self._transport.abort()


def _held_bytes(topic: str, data: bytes | None) -> int:
    return len(topic) + len(data) + _MESSAGE_OVERHEAD_BYTES if data else 0
