"""What a stream of samples is."""

import math
from dataclasses import dataclass
from enum import StrEnum

from underbeat_protocol.errors import UnderbeatError

MIN_SAMPLE_RATE_HZ = 20.0
MAX_SAMPLE_RATE_HZ = 2000.0
CLOCK_TOLERANCE = 0.15  # a front-end at either limit may still run this far off
LIGHT_SPEED_M_S = 299_792_458.0


class Signal(StrEnum):
    """The kind of sample that a radar gives.

    `IQ` samples are arrays of shape (n, 2), in counts or volts. `PHASE` samples have the shape (n,) and are in radians,
    wrapped or not.

    Example:
        >>> from underbeat_host import api
        >>> api.FrontEnd(100, api.Signal.PHASE).signal.value
        'phase'
    """

    IQ = "iq"
    PHASE = "phase"


@dataclass(frozen=True, slots=True)
class FrontEnd:
    """The facts about a radar that cannot be read from its samples.

    Args:
        sample_rate_hz: Samples a second, 20 to 2000.
        signal: Whether the samples are I/Q or phase.
        carrier_ghz: The radar's frequency, 1 to 300 GHz. Without it, no motion is given in millimetres.

    Raises:
        UnderbeatError: If a value is out of range.

    Example:
        >>> from underbeat_host import api
        >>> round(api.FrontEnd(100, carrier_ghz=24).mm_per_rad, 2)
        0.99
    """

    sample_rate_hz: float
    signal: Signal = Signal.IQ
    carrier_ghz: float | None = None

    def __post_init__(self) -> None:
        slowest_hz, fastest_hz = MIN_SAMPLE_RATE_HZ * (1 - CLOCK_TOLERANCE), MAX_SAMPLE_RATE_HZ * (1 + CLOCK_TOLERANCE)
        if not slowest_hz <= self.sample_rate_hz <= fastest_hz:
            raise UnderbeatError(
                f"a sample rate of {self.sample_rate_hz:g} Hz is outside "
                f"{MIN_SAMPLE_RATE_HZ:g} to {MAX_SAMPLE_RATE_HZ:g} Hz"
            )
        if self.signal not in tuple(Signal):
            raise UnderbeatError(f"the signal must be {' or '.join(Signal)}, not {self.signal!r}")
        if self.carrier_ghz is not None and not 1 <= self.carrier_ghz <= 300:
            raise UnderbeatError(f"a carrier of {self.carrier_ghz:g} GHz is outside 1 to 300 GHz")

    @property
    def mm_per_rad(self) -> float | None:
        """Chest travel for one radian of phase: a wavelength over 4π."""
        return None if self.carrier_ghz is None else LIGHT_SPEED_M_S / 1e6 / self.carrier_ghz / (4 * math.pi)
