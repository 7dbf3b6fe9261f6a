"""`serial:DEVICE?baud=115200`."""

import contextlib
import logging
import os
import select
import threading

from underbeat_edge.faults import LastFault
from underbeat_edge.links.base import Listener
from underbeat_edge.sources.serial_device import baud_rate, open_port
from underbeat_edge.sources.url import Url
from underbeat_protocol.framing import FrameDecoder, encode_frame

_REOPEN_DELAY_S = 0.5
_MAX_UNSENT_BYTES = 256 * 1024
_log = logging.getLogger(__name__)


def serial_port(url: Url) -> tuple[str, int]:
    """The device and baud rate of an address."""
    return url.allow("baud").require_target("/dev/ttyUSB0"), baud_rate(url, 115200)


class SerialLink:
    """Frames on a port that may vanish and return."""

    def __init__(self, url: Url, listener: Listener) -> None:
        self._path, self._baud = serial_port(url)
        self.name = f"serial:{self._path}"
        self.errors = 0
        self._listener = listener
        self._lock = threading.Lock()
        self._unsent: bytearray | None = None  # None while the port is away
        self._stop = threading.Event()
        self._wake_reader, self._wake_writer = os.pipe()
        os.set_blocking(self._wake_writer, False)
        self._thread = threading.Thread(target=self._keep_open, name="serial link", daemon=True)
        self._thread.start()

    def send(self, payload: bytes, node_name: str) -> None:
        """Queue a frame, unless the port is away or far behind."""
        with self._lock:
            if self._unsent is None or len(self._unsent) > _MAX_UNSENT_BYTES:
                return
            self._unsent += encode_frame(payload)
        self._wake()

    def close(self) -> None:
        """Release the port."""
        self._stop.set()
        self._wake()
        self._thread.join(timeout=2)
        if not self._thread.is_alive():  # closing a UART waits for its output to drain
            os.close(self._wake_reader)
            os.close(self._wake_writer)

    def _wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._wake_writer, b"!")

    def _keep_open(self) -> None:
        last_fault = LastFault()
        while not self._stop.is_set():
            try:
                with open_port(self._path, self._baud) as port:
                    _log.info("%s is open", self.name)
                    last_fault.clear()
                    self._exchange(port.fileno())
            except Exception as error:  # whatever went wrong, the link must come back
                if last_fault.is_new(error):
                    self.errors += 1
                    _log.warning("%s: %s; trying again", self.name, error)
            with self._lock:
                self._unsent = None
            self._stop.wait(_REOPEN_DELAY_S)

    def _exchange(self, port: int) -> None:
        frames, unsent = FrameDecoder(), bytearray()
        self._unsent = unsent
        self._listener.connected(self)
        while not self._stop.is_set():
            readable, writable, _ = select.select([port, self._wake_reader], [port] if unsent else [], [])
            if self._wake_reader in readable:
                os.read(self._wake_reader, 4096)
            with contextlib.suppress(BlockingIOError):
                if writable:
                    with self._lock:
                        del unsent[: os.write(port, unsent)]
                if port in readable:
                    self._take(frames, os.read(port, 65536))

    def _take(self, frames: FrameDecoder, data: bytes) -> None:
        if not data:
            raise OSError("the port has gone")
        errors_before = frames.errors
        for payload in frames.feed(data):
            self._listener.received(self, payload, None)
        self.errors += frames.errors - errors_before
