"""`mcp3208:[DEVICE]` and `mcp3008:[DEVICE]`, an analogue I/Q module on Microchip's 12-bit or 10-bit SPI converter."""

import time
from contextlib import AbstractContextManager

from underbeat_edge.sources.live import DeviceError
from underbeat_edge.sources.paced_adc import PacedSource, Reading
from underbeat_edge.sources.spi_device import SpiDevice
from underbeat_edge.sources.url import Url
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import MIN_SAMPLE_RATE_HZ, FrontEnd

_BITS = {"mcp3208": 12, "mcp3008": 10}
_CLOCK_HZ = 1_000_000  # within both chips' limits at 2.7 V
_TRANSFER_S = 60e-6  # 24 clocks and a system call
_MAX_RATE_HZ = 500.0
_MOST_ZERO_PAIRS = 20  # a turn in bed may drive both channels to ground for a moment


def open_source(url: str) -> PacedSource:
    """Start sampling."""
    parsed = Url.parse(url).allow("i", "q", "oversample", "rate", "carrier_ghz")
    channels = parsed.integer("i", 0, 0, 7), parsed.integer("q", 1, 0, 7)
    if channels[0] == channels[1]:
        raise UnderbeatError(f"{parsed.scheme}: i and q are both on channel {channels[0]}")
    oversample = parsed.integer("oversample", 4, 1, 32)
    rate_hz = parsed.number("rate", 100.0, MIN_SAMPLE_RATE_HZ, _MAX_RATE_HZ)
    front_end = FrontEnd(rate_hz, carrier_ghz=parsed.number("carrier_ghz", None, 1, 300))
    return PacedSource(Mcp3xxx(parsed.scheme, SpiDevice(parsed, _CLOCK_HZ), channels, oversample), front_end)


class Mcp3xxx:
    """The chips' driver. Each reading is the mean of `oversample` conversions, which lowers their noise."""

    def __init__(self, chip: str, spi: SpiDevice, channels: tuple[int, int], oversample: int) -> None:
        self._bits = _BITS[chip]
        self.name = f"the {chip.upper()} on {spi.path}"
        self.rails = (0.0, 2.0**self._bits - 1)
        self.latency_s = oversample * _TRANSFER_S
        self._oversample = oversample
        # A start bit, the single-ended bit and the channel, placed so that the result ends with the third byte.
        self._commands = [((0b11000 | channel) << self._bits + 2).to_bytes(3, "big") for channel in channels]
        self._zero_pairs = 0
        self._spi = spi

    def opened(self) -> AbstractContextManager[None]:
        """Hold the bus."""
        return self._spi.opened()

    def convert(self) -> Reading:
        """Convert I and Q in turn."""
        pairs = [self._convert_pair() for _ in range(self._oversample)]
        return Reading(*(sum(column) / self._oversample for column in zip(*pairs, strict=True)))

    def _convert_pair(self) -> Reading:
        i_time_s, i = time.monotonic(), self._transfer(self._commands[0])
        q_time_s, q = time.monotonic(), self._transfer(self._commands[1])
        # SPI has no acknowledgement. A missing chip has a one where the null bit should be, or reads as zeros.
        self._zero_pairs = 0 if i | q else self._zero_pairs + 1
        if (i | q) >> self._bits or self._zero_pairs > _MOST_ZERO_PAIRS:
            raise DeviceError(f"{self.name} does not answer; check its wires, and which chip it is")
        return Reading(i_time_s, i, q_time_s, q)

    def _transfer(self, command: bytes) -> int:
        """The result with the null bit above it; the bits before those are undefined."""
        return int.from_bytes(self._spi.transfer(command), "big") & (2 << self._bits) - 1
