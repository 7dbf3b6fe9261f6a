"""What the spool knows beyond its reports: which it gave up, and how far each boot got."""

from pathlib import Path

import msgspec

from underbeat_edge.files import read_json, replace_file
from underbeat_edge.spool.segment import SPOOL_FORMAT_VERSION
from underbeat_protocol.messages import Id, Word
from underbeat_protocol.reports import Report, SequenceNumber, TimeMs

REMEMBERED_BOOTS = 64


class Loss(msgspec.Struct, frozen=True):
    """Reports given up, which the host has yet to be told of."""

    boot: Id
    first: SequenceNumber
    last: SequenceNumber
    cause: Word
    first_time_ms: TimeMs | None = None
    clock: int = 0  # of that time


class BootEnd(msgspec.Struct, array_like=True, frozen=True):
    """The last known report of a boot. It lets a host that was restored from a backup count what it has lost."""

    sequence: SequenceNumber
    time_ms: TimeMs
    clock: int


class _Saved(msgspec.Struct):
    version: int = SPOOL_FORMAT_VERSION
    losses: list[Loss] = []
    last_sequences: dict[Id, SequenceNumber] = {}
    ends: dict[Id, BootEnd] = {}


class Notes:
    """The file notes.json. It is never replaced before it has been read."""

    def __init__(self, path: Path) -> None:
        self.losses: list[Loss] = []  # oldest first
        self.last_sequences: dict[int, int] = {}  # of boots that stopped cleanly, so that a cut file shows
        self.ends: dict[int, BootEnd] = {}
        self.is_read = self.is_changed = False
        self._path = path

    def read(self) -> None:
        """Add what the file holds, unless that has been done. May raise OSError."""
        if self.is_read:
            return
        saved = read_json(self._path, _Saved, SPOOL_FORMAT_VERSION) or _Saved()
        self.losses = saved.losses + self.losses
        self.last_sequences = saved.last_sequences | self.last_sequences
        self.ends, newer, self.is_read = saved.ends, self.ends, True
        for boot, end in newer.items():
            self.note_end(boot, end)

    def note_end(self, boot: int, report: Report | BootEnd) -> None:
        """A boot got at least this far."""
        if boot not in self.ends or report.sequence > self.ends[boot].sequence:
            self.ends[boot] = BootEnd(report.sequence, report.time_ms, report.clock)

    def save(self, held_boots: set[int]) -> None:
        """Write the file, and forget the oldest boots of which nothing is held. May raise OSError."""
        self.read()
        kept = held_boots.union(list(self.ends)[-REMEMBERED_BOOTS:])
        self.ends = {boot: end for boot, end in self.ends.items() if boot in kept}
        self.last_sequences = {boot: last for boot, last in self.last_sequences.items() if boot in kept}
        saved = _Saved(SPOOL_FORMAT_VERSION, self.losses, self.last_sequences, self.ends)
        replace_file(self._path, msgspec.json.encode(saved))
        self.is_changed = False
