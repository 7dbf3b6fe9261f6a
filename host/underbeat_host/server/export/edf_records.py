"""Continuous EDF+ (Kemp and Olivan 2003), written a second at a time.

edfio holds a whole file in memory, and pyEDFlib every annotation, which for beats is a hundred thousand a day.
"""

import struct
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import IO

YEARS = range(1985, 2085)
_ANNOTATION_BYTES = 192  # of each record
_LOWEST, _HIGHEST = -32768, 32767
_RECORD_COUNT_OFFSET = 236
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True, slots=True)
class Channel:
    """One sample a second. Its lowest value, -1, stands for unknown, since EDF has no NaN."""

    label: str
    unit: str
    steps: int  # of a sample, to one unit
    note: str = ""


class EdfWriter:
    """Call `annotate` and `write_second` in turn, and `finish` at the end."""

    def __init__(
        self, file: IO[bytes], channels: Sequence[Channel], start: datetime, subject: str, equipment: str
    ) -> None:
        self.seconds = 0
        self._file, self._channels = file, channels
        self._record = struct.Struct(f"<{len(channels)}h{_ANNOTATION_BYTES}s")
        self._waiting: deque[bytes] = deque()
        file.write(_header(channels, start, subject, equipment))

    def annotate(self, onset_ms: int, text: str) -> None:
        """Put a note into the next record that has room for it."""
        self._waiting.append(f"{onset_ms / 1000:+.3f}\x14{text}\x14\x00".encode())

    def write_second(self, samples: Sequence[int | None] | None) -> None:
        """Write a sample for each channel, in its steps; None is unknown."""
        notes = b"+%d\x14\x14\x00" % self.seconds
        while self._waiting and len(notes) + len(self._waiting[0]) <= _ANNOTATION_BYTES:
            notes += self._waiting.popleft()
        words = [
            _LOWEST if sample is None else min(_LOWEST + channel.steps + sample, _HIGHEST)
            for channel, sample in zip(self._channels, samples or [None] * len(self._channels), strict=True)
        ]
        self._file.write(self._record.pack(*words, notes))
        self.seconds += 1

    def finish(self) -> None:
        """Write the notes that found no room, and the count of records."""
        while self._waiting:
            self.write_second(None)
        self._file.seek(_RECORD_COUNT_OFFSET)
        self._file.write(_field(self.seconds, 8))


def _header(channels: Sequence[Channel], start: datetime, subject: str, equipment: str) -> bytes:
    signals = [
        (
            *(channel.label, channel.note, channel.unit, -1, f"{(_HIGHEST - _LOWEST) / channel.steps - 1:g}"),
            *(_LOWEST, _HIGHEST, "-1 is unknown", 1, ""),
        )
        for channel in channels
    ]
    signals.append(("EDF Annotations", "", "", -1, "1", _LOWEST, _HIGHEST, "", _ANNOTATION_BYTES // 2, ""))
    recording = f"Startdate {start.day:02}-{_MONTHS[start.month - 1]}-{start.year} X X {equipment}"
    general = (
        *(0, f"{subject} X X X", recording, f"{start:%d.%m.%y}", f"{start:%H.%M.%S}"),
        *(256 * (1 + len(signals)), "EDF+C", -1, 1, len(signals)),
    )
    header = b"".join(map(_field, general, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)))
    for values, width in zip(zip(*signals, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        header += b"".join(_field(value, width) for value in values)
    return header


def _field(value: object, width: int) -> bytes:
    return str(value).encode("ascii")[:width].ljust(width)
