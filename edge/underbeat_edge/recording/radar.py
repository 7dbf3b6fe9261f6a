"""Find the radar in a table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_edge.recording.delimited import open_text
from underbeat_edge.recording.files import naming, read_head
from underbeat_edge.recording.names import iq_pairs, is_phase, plain_words
from underbeat_edge.recording.series import Flags, find_time, open_series
from underbeat_edge.recording.table import ColumnChoice, Content, Table
from underbeat_edge.recording.ti_capture import is_ti_capture, open_ti_capture
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import CLOCK_TOLERANCE, MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ, FrontEnd, Signal

_FLAGS = Flags(rate="--sample-rate", time_column="--time-column", unit="--time-unit")
_LIKELY_RATES_HZ = (MIN_SAMPLE_RATE_HZ * (1 - CLOCK_TOLERANCE), MAX_SAMPLE_RATE_HZ * (1 + CLOCK_TOLERANCE))


@dataclass(frozen=True, slots=True)
class Recording:
    """A radar recording. Each call of `blocks()` reads it from the start, with NaN rows for lost samples."""

    front_end: FrontEnd
    blocks: Callable[[], Iterator[Samples]]
    origin: str = ""  # where in the file the samples are, in words
    start: datetime | None = None  # the wall clock at the first sample; without a zone unless the file gives one
    estimated_duration_s: float | None = None  # for progress bars
    simulated: bool = False  # made by the simulator, which every report must then say

    def read(self) -> Samples:
        """All samples at once."""
        return np.concatenate([np.empty((0, 2) if self.front_end.signal == Signal.IQ else 0), *self.blocks()])


def open_recording(
    path: str | PathLike[str],
    *,
    sample_rate_hz: float | None = None,
    carrier_ghz: float | None = None,
    columns: Sequence[ColumnChoice] | None = None,
    time_column: ColumnChoice | None = None,
    time_unit: str | None = None,
) -> Recording:
    """Open delimited text of I/Q or phase, or a capture of TI's data port.

    `columns` are those of I and Q, or the one of phase, by name or by number from 1. A `time_column` of "none"
    ignores the file's times.
    """
    path = Path(path)
    with naming(path):
        head = read_head(path)
        if is_ti_capture(path):
            capture = open_ti_capture(path, sample_rate_hz=sample_rate_hz, carrier_ghz=carrier_ghz)
            return Recording(capture.front_end, capture.blocks, "TI range profiles")
        table = open_text(path)
        recording = table_recording(path, table, sample_rate_hz, carrier_ghz, columns, time_column, time_unit)
        return replace(recording, simulated=b"\n# simulated:" in head[:256])


def table_recording(
    path: Path,
    table: Table,
    sample_rate_hz: float | None,
    carrier_ghz: float | None,
    columns: Sequence[ColumnChoice] | None,
    time_column: ColumnChoice | None,
    time_unit: str | None,
) -> Recording:
    """The radar in the table of the file at `path`."""
    if sample_rate_hz is not None:
        FrontEnd(sample_rate_hz)
    places = _guess_places(table, time_column) if columns is None else _chosen_places(table, columns)
    time_place = find_time(table, places[0], time_column)
    series = open_series(
        table,
        places,
        time_place=None if time_place in places else time_place,
        sample_rate_hz=sample_rate_hz,
        time_unit=time_unit,
        likely_rates_hz=_LIKELY_RATES_HZ,
        flags=_FLAGS,
    )
    signal = Signal.IQ if len(places) == 2 else Signal.PHASE
    front_end = FrontEnd(series.sample_rate_hz, signal, table.carrier_ghz if carrier_ghz is None else carrier_ghz)
    column = table.columns[places[0]]

    def blocks() -> Iterator[Samples]:
        filled = np.zeros(len(places), bool)
        with naming(path):
            for block in series.blocks():
                if (finite := np.isfinite(block)).all():
                    filled[:] = True
                else:
                    filled |= finite.any(axis=0)
                    block[~finite.all(axis=1)] = np.nan
                if signal == Signal.IQ:
                    yield np.ascontiguousarray(block)
                else:
                    yield np.radians(block[:, 0]) if column.known_unit == "deg" else block[:, 0].copy()
            if filled.any() and not filled.all():
                raise UnderbeatError(f"{table.label(places[filled.argmin()])} holds no numbers")

    origin = " and ".join(map(table.label, places))
    return Recording(front_end, blocks, origin, series.start, column.rows / series.sample_rate_hz)


def _chosen_places(table: Table, columns: Sequence[ColumnChoice]) -> list[int]:
    choices = columns.split(",") if isinstance(columns, str) else columns
    places = [table.find(choice) for choice in choices]
    if len(places) not in (1, 2) or len(set(places)) < len(places):
        raise UnderbeatError("--columns takes two different columns of I and Q, or one of phase")
    return places


def _guess_places(table: Table, time_column: ColumnChoice | None) -> list[int]:
    names = [column.name for column in table.columns]
    phases = [place for place, name in enumerate(names) if is_phase(name)]
    bare_phases = [place for place in phases if len(plain_words(names[place])) == 1]
    options = [list(pair) for pair in iq_pairs(names)] or [[place] for place in bare_phases or phases]
    if len(options) > 1:
        found = table.listing(sorted({place for option in options for place in option}))
        raise UnderbeatError(f"more than one radar signal: {found}; choose with --columns")
    if options:
        return options[0]
    times = {find_time(table), find_time(table, choice=time_column)}
    rest = [
        place for place, column in enumerate(table.columns) if place not in times and column.content is Content.NUMBERS
    ]
    if len(rest) in (1, 2) and not any(names[place] for place in rest):
        return rest
    raise UnderbeatError(f"no known columns (i and q, or phase_rad) among {table.listing()}; choose with --columns")
