"""What the front-ends on an SPI bus share."""

import contextlib
import errno
import re
from collections.abc import Iterator

from underbeat_edge.sources.live import DeviceError
from underbeat_edge.sources.url import Url
from underbeat_protocol.errors import UnderbeatError

_REMEDIES = {errno.ENOENT: "turn SPI on with raspi-config", errno.EACCES: "add this user to the group spi"}


class SpiDevice:
    """One chip select in mode 0. The address's target names it, and is /dev/spidev0.0 by default."""

    def __init__(self, url: Url, clock_hz: int) -> None:
        self.path = url.target or "/dev/spidev0.0"
        numbers = re.fullmatch(r"/dev/spidev(\d{1,3})\.(\d{1,3})", self.path)
        if numbers is None:
            raise UnderbeatError(f"{url.scheme}: the device must be like /dev/spidev0.0, not {self.path[:60]!r}")
        try:
            from spidev import SpiDev
        except ImportError:
            raise UnderbeatError(
                f"{url.scheme}: needs the package spidev; install it with `pip install spidev`"
            ) from None
        self._bus_and_select, self._clock_hz = (int(numbers[1]), int(numbers[2])), clock_hz
        self._spi = SpiDev()

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Hold the bus."""
        with contextlib.closing(self._spi):
            try:
                self._spi.open(*self._bus_and_select)
            except OSError as error:
                remedy = _REMEDIES.get(error.errno or 0, "is it an SPI bus?")
                raise DeviceError(f"cannot open {self.path}: {error.strerror}; {remedy}") from error
            self._spi.mode = 0
            self._spi.max_speed_hz = self._clock_hz
            yield

    def transfer(self, sent: bytes) -> bytes:
        """The bytes that come back under one chip select. Linux allows 4096 by default."""
        return bytes(self._spi.xfer2(list(sent)))
