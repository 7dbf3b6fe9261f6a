"""The registers and the FIFO of Infineon's BGT60TR13C, in the order of Infineon's own C driver."""

import contextlib
import errno
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from underbeat_edge.sources.bgt60_config import Bgt60Config
from underbeat_edge.sources.live import DeviceError
from underbeat_edge.sources.spi_device import SpiDevice
from underbeat_protocol.errors import UnderbeatError

Counts = NDArray[np.uint16]  # 12 bits each

_MAIN, _CHIP_ID, _SFCTL, _FSTAT = 0x00, 0x02, 0x06, 0x5F  # registers
_FRAME_START, _SOFTWARE_RESET, _RESETS = 0x1, 0x2, 0xE  # in MAIN
_BGT60TR13C = 0x000303  # in CHIP_ID
_THRESHOLD, _FAST_MISO, _TEST_PATTERN, _PREFIX = 0x1FFF, 1 << 16, 1 << 17, 1 << 18  # in SFCTL
_THRESHOLD_REACHED, _OVERFLOW, _BUS_ERRORS = 1 << 21, 1 << 23, 0b111 << 17  # in FSTAT
_READ_FIFO = bytes([0xFF, 0xC0, 0, 0])
_MOST_BURST_WORDS = (4096 - len(_READ_FIFO)) // 3  # Linux's default limit for one transfer
_BURST_S = 0.02
_MOST_BURSTS = 256  # at a time, so that a stuck flag cannot hold the reader
_RESET_S = 0.01
_GPIO_REMEDIES = {
    errno.EACCES: "add this user to the group gpio",
    errno.EBUSY: "another program is using the radar; stop the node's service first",
}


class Bgt60Chip:
    """The FIFO is read in bursts of its threshold. Like Infineon's driver, this one never uses the fill level."""

    def __init__(self, spi: SpiDevice, gpio_path: str, reset_line: int, config: Bgt60Config) -> None:
        try:
            import gpiod
        except ImportError:
            raise UnderbeatError("bgt60: needs the package gpiod; install it with `pip install gpiod`") from None
        self.name = f"the BGT60TR13C on {spi.path}"
        self._gpiod, self._gpio_path, self._reset_line = gpiod, gpio_path, reset_line
        self._spi, self._config = spi, config
        self._burst_words = min(_MOST_BURST_WORDS, max(1, round(_BURST_S * config.samples_per_s / 2)))
        self._fifo_control = 0

    @contextlib.contextmanager
    def running(self, *, test_pattern: bool = False) -> Iterator[None]:
        """Reset and configure the chip, and let it take frames. Afterwards it is reset, and so stops transmitting."""
        with self._spi.opened(), self._reset_held():
            self._write(_SFCTL, 0)  # the reset value suits only clocks above 20 MHz
            self._check_identity()
            self._reset_by_software()
            kept = dict(self._config.registers).get(_SFCTL, 0) & ~(_THRESHOLD | _FAST_MISO | _TEST_PATTERN | _PREFIX)
            self._fifo_control = kept | (self._burst_words - 1) | (_TEST_PATTERN if test_pattern else 0)
            for address, value in self._config.registers:
                if address != _SFCTL:
                    self._write(address, value & ~_FRAME_START if address == _MAIN else value)
            self._write(_SFCTL, self._fifo_control)
            self._write(_MAIN, self._read(_MAIN) | _FRAME_START)
            yield

    def read_fifo(self) -> Counts:
        """The samples that have come, in the order of chirp, sample and antenna."""
        bursts: list[bytes] = []
        status = self._read(_FSTAT)
        while status & (_THRESHOLD_REACHED | _OVERFLOW | _BUS_ERRORS) == _THRESHOLD_REACHED:
            bursts.append(self._spi.transfer(_READ_FIFO + bytes(3 * self._burst_words))[len(_READ_FIFO) :])
            status = self._read(_FSTAT)
            if len(bursts) == _MOST_BURSTS:
                break
        # SPI has no acknowledgement, so only these checks show that the bytes came from a working chip.
        self._check_identity()
        if status & _OVERFLOW:
            raise DeviceError(f"{self.name} was read too late and lost frames; use fewer chirps, or a less busy Pi")
        if status & _BUS_ERRORS:
            raise DeviceError(f"{self.name} reports errors on the bus; reseat the HAT, or lower clock_mhz")
        if (self._read(_SFCTL) ^ self._fifo_control) & (_THRESHOLD | _TEST_PATTERN):
            raise DeviceError(f"{self.name} lost its settings; check the Pi's power supply")
        high, middle, low = np.frombuffer(b"".join(bursts), np.uint8).reshape(-1, 3).astype(np.uint16).T
        return np.column_stack([high << 4 | middle >> 4, (middle & 0xF) << 8 | low]).ravel()

    @contextlib.contextmanager
    def _reset_held(self) -> Iterator[None]:
        """Pulse the reset line low before and after. Holding it keeps a second reader off the chip."""
        line = self._gpiod.line
        settings = self._gpiod.LineSettings(direction=line.Direction.OUTPUT, output_value=line.Value.ACTIVE)
        try:
            request = self._gpiod.request_lines(self._gpio_path, {self._reset_line: settings}, consumer="underbeat")
        except (OSError, ValueError) as error:
            remedy = _GPIO_REMEDIES.get(getattr(error, "errno", 0), "check the options gpio and reset")
            cause = getattr(error, "strerror", error)
            raise DeviceError(f"cannot use line {self._reset_line} of {self._gpio_path}: {cause}; {remedy}") from error

        def pulse() -> None:
            for level in (line.Value.ACTIVE, line.Value.INACTIVE, line.Value.ACTIVE):
                request.set_value(self._reset_line, level)
                time.sleep(_RESET_S)

        with request:
            pulse()
            try:
                yield
            finally:
                pulse()

    def _check_identity(self) -> None:
        found = self._read(_CHIP_ID)
        if found in (0, 0xFFFFFF):
            raise DeviceError(f"{self.name} does not answer; check that the HAT sits on all its pins")
        if found != _BGT60TR13C:
            raise DeviceError(f"{self.name} gives the chip ID {found:#08x}; is it that chip? If so, lower clock_mhz")

    def _reset_by_software(self) -> None:
        self._write(_MAIN, self._read(_MAIN) | _SOFTWARE_RESET)
        time.sleep(_RESET_S)
        self._write(_SFCTL, 0)
        if self._read(_MAIN) & _RESETS:
            raise DeviceError(f"{self.name} does not finish its reset; switch the Pi off and on")
        time.sleep(_RESET_S)

    def _write(self, address: int, value: int) -> None:
        self._spi.transfer((address << 25 | 1 << 24 | value).to_bytes(4, "big"))

    def _read(self, address: int) -> int:
        return int.from_bytes(self._spi.transfer((address << 25).to_bytes(4, "big"))[1:], "big")


def pattern_errors(samples: Counts, antennas: int) -> int:
    """How many samples of the first antenna break the test pattern, which is a 12-bit shift register's sequence."""
    seen = samples[::antennas]
    expected = seen[:-1].astype(np.int64)
    for _ in range(antennas):  # it steps with every sample, but replaces only the first antenna's
        expected = expected >> 1 | ((expected ^ expected >> 1 ^ expected >> 2 ^ expected >> 8) & 1) << 11
    return int(np.sum((seen[1:] != expected) | (expected == 0)))
