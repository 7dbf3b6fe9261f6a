"""`ads1115:[DEVICE]`, an analogue I/Q module on TI's 16-bit I2C converter (data sheet SBAS444).

The chip's own clock is good to only 10 %, so it makes single conversions and never sets the pace.
"""

import contextlib
import errno
import fcntl
import time
from collections.abc import Iterator

from underbeat_edge.sources.live import DeviceError
from underbeat_edge.sources.paced_adc import PacedSource, Reading
from underbeat_edge.sources.url import Url
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import MIN_SAMPLE_RATE_HZ, FrontEnd

_CONVERSION, _CONFIG = 0, 1  # registers
_START = _IDLE = 0x8000  # one bit, as written and as read
_SINGLE_SHOT_860_NO_COMPARATOR = 0x01E3
_INPUTS = {"0-1": 0, "0-3": 1, "1-3": 2, "2-3": 3, "0": 4, "1": 5, "2": 6, "3": 7}
_RANGES_V = ("6.144", "4.096", "2.048", "1.024", "0.512", "0.256")
_CONVERSION_S = 1 / 860 + 25e-6  # with waking up
_SLOWEST_CONVERSION_S = 0.15  # 8 a second, as another program may have left it
_MAX_RATE_HZ = 300.0
_REMEDIES = {
    errno.ENOENT: "turn I2C on with raspi-config",
    errno.EACCES: "add this user to the group i2c",
}


def open_source(url: str) -> PacedSource:
    """Start sampling."""
    parsed = Url.parse(url).allow("address", "i", "q", "range", "rate", "carrier_ghz")
    i_input, q_input = parsed.choice("i", "0", tuple(_INPUTS)), parsed.choice("q", "1", tuple(_INPUTS))
    if i_input == q_input:
        raise UnderbeatError(f"ads1115: i and q are both on input {i_input}")
    rate_hz = parsed.number("rate", 100.0, MIN_SAMPLE_RATE_HZ, _MAX_RATE_HZ)
    front_end = FrontEnd(rate_hz, carrier_ghz=parsed.number("carrier_ghz", None, 1, 300))
    converter = Ads1115(
        parsed.target or "/dev/i2c-1",
        parsed.integer("address", 0x48, 0x48, 0x4B),
        (i_input, q_input),
        parsed.choice("range", "4.096", _RANGES_V),
    )
    return PacedSource(converter, front_end)


class Ads1115:
    """The chip's driver."""

    latency_s = 0.0015

    def __init__(self, path: str, address: int, inputs: tuple[str, str], range_v: str) -> None:
        try:
            from smbus2 import SMBus
        except ImportError:
            raise UnderbeatError("ads1115: needs the package smbus2; install it with `pip install smbus2`") from None
        self.name = f"the ADS1115 at {address:#x} on {path}"
        # Against ground, an input uses the positive half, and may read a little below zero.
        self.rails = (-32768.0 if any("-" in name for name in inputs) else -16.0, 32767.0)
        self._path, self._address = path, address
        common = _RANGES_V.index(range_v) << 9 | _SINGLE_SHOT_860_NO_COMPARATOR
        self._i_config, self._q_config = (_INPUTS[name] << 12 | common for name in inputs)
        self._bus = SMBus()

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Hold the chip, stopped. A start is ignored while it converts, and the old input's result would follow."""
        with contextlib.closing(self._bus):
            self._claim()
            try:
                self._write_config(self._i_config)
                time.sleep(_SLOWEST_CONVERSION_S)
                self._await_idle(self._i_config)
                yield
            except DeviceError:
                raise
            except OSError as error:
                raise DeviceError(f"{self.name} does not answer ({error.strerror}); check its wires") from error

    def convert(self) -> Reading:
        """Convert I, then Q."""
        return Reading(*self._convert(self._i_config), *self._convert(self._q_config))

    def _claim(self) -> None:
        try:
            self._bus.open(self._path)
        except OSError as error:
            remedy = _REMEDIES.get(error.errno or 0, "is it an I2C bus?")
            raise DeviceError(f"cannot open {self._path}: {error.strerror}; {remedy}") from error
        try:
            # Two readers would switch each other's inputs. One byte a chip leaves the rest of the bus free.
            fcntl.lockf(self._bus.fd or 0, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, self._address)
        except OSError as error:
            raise DeviceError(f"another program is reading {self.name}; stop the node's service first") from error

    def _convert(self, config: int) -> tuple[float, float]:
        before_s = time.monotonic()
        self._write_config(_START | config)
        started_s = (before_s + time.monotonic()) / 2
        time.sleep(_CONVERSION_S)
        self._await_idle(config)  # an early read would give the other channel's result, with no error
        counts = self._read(_CONVERSION)
        if counts == 0:  # which is also what a chip reads that lost power just now
            self._await_idle(config)
        return started_s + _CONVERSION_S / 2, counts - 2 * (counts & 0x8000)

    def _await_idle(self, config: int) -> None:
        for _ in range(50):
            found = self._read(_CONFIG)
            if found & ~_IDLE != config:
                raise DeviceError(f"{self.name} lost its settings; check its supply, and that nothing else uses it")
            if found & _IDLE:
                return
            time.sleep(_CONVERSION_S / 10)
        raise DeviceError(f"{self.name} does not finish converting; switch it off and on")

    # Block transfers, because SMBus words are little-endian and the chip's are not.
    def _write_config(self, value: int) -> None:
        self._bus.write_i2c_block_data(self._address, _CONFIG, list(value.to_bytes(2, "big")))

    def _read(self, register: int) -> int:
        return int.from_bytes(self._bus.read_i2c_block_data(self._address, register, 2), "big")
