"""What the front-ends on serial ports share."""

import errno
import os
import random
import termios
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import serial

from underbeat_edge.sources.live import DeviceError
from underbeat_edge.sources.url import Url

PORTS_BY_IDENTITY = Path("/dev/serial/by-id")
SILENCE_LIMIT_S = 4.0  # longer than an Arduino's boot loader, which opening the port starts

# Batches spare the processor. Uneven waits keep them from locking to the device's frames, which would bias the rate.
_WAIT_S = (0.2, 0.3)
_MOST_READS = 64
_REMEDIES = {
    errno.ENOENT: "is it plugged in?",
    errno.EACCES: "add this user to the group dialout",
    errno.EAGAIN: "another program has it open; stop the node's service first",
}
_Run = TypeVar("_Run")


class SilenceError(DeviceError):
    """The port is open, but gives no samples."""


def baud_rate(url: Url, default: int) -> int:
    """The `baud` option."""
    return url.integer("baud", default, 300, 4_000_000)


def find_port(patterns: Sequence[str], what: str) -> str:
    """The one USB port with such an identity. Numbers like ttyACM0 change when a cable is plugged in again."""
    found = sorted(str(path) for pattern in patterns for path in PORTS_BY_IDENTITY.glob(pattern))
    if not found:
        raise DeviceError(f"found no {what} in {PORTS_BY_IDENTITY}; plug it in, or name its port")
    if len(found) > 1:
        raise DeviceError(f"found more than one {what}; name one of {', '.join(found)}")
    return found[0]


def open_port(path: str, baud: int) -> serial.Serial:
    """Open a port for this process alone, without what an earlier user left unread."""
    try:
        return serial.Serial(path, baud, timeout=0, write_timeout=1, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        code = getattr(error, "errno", None)
        cause = f"{os.strerror(code)}; {_REMEDIES[code]}" if code in _REMEDIES else str(error)
        raise DeviceError(f"cannot open {path}: {cause}") from error


def read_waiting(port: serial.Serial) -> bytes:
    """All the bytes that have come."""
    pieces: list[bytes] = []
    try:
        while len(pieces) < _MOST_READS and (piece := port.read(4096)):
            pieces.append(piece)
    except OSError as error:
        raise DeviceError(f"{port.port} has gone; is it plugged in?") from error
    return b"".join(pieces)


def stream_port(
    port: serial.Serial, decode: Callable[[bytes], list[_Run]], stop: threading.Event, expected: str
) -> Iterator[list[_Run]]:
    """Decode a port's bytes in batches, until it fails or gives nothing of the `expected` for too long."""
    last_samples_s, heard = time.monotonic(), False
    while not stop.wait(random.uniform(*_WAIT_S)):
        data = read_waiting(port)
        heard |= bool(data)
        if runs := decode(data):
            last_samples_s, heard = time.monotonic(), False
            yield runs
        elif time.monotonic() - last_samples_s > SILENCE_LIMIT_S:
            if heard:
                raise SilenceError(f"{port.port} sends no {expected}; is {port.baudrate} the right baud rate?")
            raise SilenceError(f"{port.port} is silent; it should send {expected}")
