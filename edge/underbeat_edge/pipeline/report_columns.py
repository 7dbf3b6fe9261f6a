"""Many reports as one list for each field, which is far cheaper to make, count and write than an object a second."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import accumulate, pairwise, repeat
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from underbeat_edge._core import ffi, lib
from underbeat_protocol.vitals import Beat, Reason, State, Vitals

_Record = TypeVar("_Record")
_BEAT = np.dtype([("age_ms", np.int32), ("interval_ms", np.int32)])
# The core's `ub_report`, for NumPy.
REPORT = np.dtype(
    [
        (name, _BEAT, lib.UB_MAX_BEATS) if name == "beats" else (name, np.int32)
        for name, _ in ffi.typeof("ub_report").fields
    ]
)
_STATES = np.array(list(State), object)
_REASONS = np.array([None, *Reason], object)


@dataclass(frozen=True, slots=True)
class ReportColumns:
    """Consecutive reports. The lists are named after the fields of `Vitals` and `Beat`, and hold the same values."""

    seconds: Mapping[str, list[Any]]  # without `beats`
    beats: Mapping[str, list[Any]]
    beat_counts: list[int]  # how many of the beats belong to each second

    def __len__(self) -> int:
        return len(self.beat_counts)

    @classmethod
    def from_core(cls, reports: NDArray[np.void]) -> Self:
        """Read an array of `REPORT`."""
        counts = reports["beat_count"]
        beats = reports["beats"][np.arange(lib.UB_MAX_BEATS) < counts[:, None]]
        beat_times_ms = np.repeat(reports["time_s"], counts).astype(np.int64) * 1000 - beats["age_ms"]
        seconds = {
            "time_s": reports["time_s"],
            "state": _STATES[reports["state"]],
            "heart_rate_bpm": _scaled(reports["heart_rate_cbpm"], 100, unknown=0),
            "breathing_rate_bpm": _scaled(reports["breathing_rate_cbpm"], 100, unknown=0),
            "confidence": reports["confidence_percent"] / 100,
            "reason": _REASONS[reports["reason"]],
            "signal_quality": reports["quality_percent"] / 100,
            "breathing_pause_s": reports["pause_s"],
            "displacement_mm": _scaled(reports["displacement_um"], 1000, unknown=-1),
            "activity": _scaled(reports["activity_tenths"], 10, unknown=0),
            "irregular": reports["irregular"] != 0,
        }
        return cls(
            {name: values.tolist() for name, values in seconds.items()},
            {
                "time_s": (beat_times_ms / 1000).tolist(),
                "interval_ms": [ms or None for ms in beats["interval_ms"].tolist()],
            },
            counts.tolist(),
        )

    @classmethod
    def from_vitals(cls, reports: Sequence[Vitals]) -> Self:
        """The reverse of `vitals`."""
        beats = [beat for report in reports for beat in report.beats]
        names = [field.name for field in fields(Vitals) if field.name != "beats"]
        return cls(
            {name: [getattr(report, name) for report in reports] for name in names},
            {field.name: [getattr(beat, field.name) for beat in beats] for field in fields(Beat)},
            [len(report.beats) for report in reports],
        )

    def vitals(self) -> list[Vitals]:
        """An object for each second."""
        beats = tuple(_records(Beat, self.beats))
        each_second = [beats[start:end] for start, end in pairwise(accumulate(self.beat_counts, initial=0))]
        return _records(Vitals, {**self.seconds, "beats": each_second})


def _scaled(words: NDArray[np.int32], per_unit: int, unknown: int) -> NDArray[np.object_]:
    values = (words / per_unit).astype(object)
    values[words == unknown] = None
    return values


def _records(kind: type[_Record], columns: Mapping[str, list[Any]]) -> list[_Record]:
    """Instances of a dataclass with slots, filled a field at a time: its frozen `__init__` takes four times as long."""
    records = list(map(object.__new__, repeat(kind, len(columns["time_s"]))))
    for name, values in columns.items():
        deque(map(getattr(kind, name).__set__, records, values), maxlen=0)
    return records
