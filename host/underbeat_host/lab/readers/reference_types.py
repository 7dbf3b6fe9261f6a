"""What a reference file can hold."""

import math
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_protocol.errors import UnderbeatError


class ReferenceKind(StrEnum):
    """How to read a reference file, for when it does not say."""

    ECG = "ecg"
    PPG = "ppg"
    BEATS = "beats"  # beat times, or the beat annotations of a WFDB record or an EDF+ file
    RR = "rr"  # intervals between beats; they are read into beat times
    RATES = "rates"  # time-stamped heart rates


@dataclass(frozen=True, slots=True, eq=False)
class Belt:
    """A breathing waveform that starts with the heart waveform beside it."""

    samples: Samples
    sample_rate_hz: float

    def __post_init__(self) -> None:
        _hold_arrays(self, "samples")
        _check_rate(self.sample_rate_hz)


@dataclass(frozen=True, slots=True, eq=False)
class WaveformReference:
    """An ECG or a PPG. Time 0 is its first sample, and lost samples are NaN."""

    kind: ReferenceKind  # ECG or PPG
    samples: Samples
    sample_rate_hz: float
    channel: str = ""  # its name in the file
    belt: Belt | None = None
    start: datetime | None = None  # the wall clock at time 0; without a zone unless the file gives one

    def __post_init__(self) -> None:
        if self.kind not in (ReferenceKind.ECG, ReferenceKind.PPG):
            raise UnderbeatError(f"a waveform's kind is ecg or ppg, not {self.kind}")
        object.__setattr__(self, "kind", ReferenceKind(self.kind))
        _hold_arrays(self, "samples")
        _check_rate(self.sample_rate_hz)


@dataclass(frozen=True, slots=True, eq=False)
class BeatReference:
    """Beat times, rising."""

    times_s: Samples
    start: datetime | None = None

    def __post_init__(self) -> None:
        _hold_arrays(self, "times_s")


@dataclass(frozen=True, slots=True, eq=False)
class RateReference:
    """Heart rates at rising times; NaN where the device gave none."""

    times_s: Samples
    heart_rate_bpm: Samples
    start: datetime | None = None

    def __post_init__(self) -> None:
        _hold_arrays(self, "times_s", "heart_rate_bpm")
        if len(self.times_s) != len(self.heart_rate_bpm) or not (np.diff(self.times_s) >= 0).all():
            raise UnderbeatError("give one time for each heart rate, in rising order")


Reference = WaveformReference | BeatReference | RateReference


def _hold_arrays(reference: object, *fields: str) -> None:
    """Programs build references too, from lists, integer counts or columns of a table."""
    for name in fields:
        try:
            values = np.asarray(getattr(reference, name), dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise UnderbeatError(f"{name} must be an array of numbers: {error}") from error
        if values.ndim != 1:
            raise UnderbeatError(f"{name} must have the shape (n,), not {values.shape}")
        object.__setattr__(reference, name, values)


def _check_rate(sample_rate_hz: float) -> None:
    if not 0 < sample_rate_hz < math.inf:
        raise UnderbeatError(f"the sample rate must be above 0 Hz, not {sample_rate_hz:g}")
