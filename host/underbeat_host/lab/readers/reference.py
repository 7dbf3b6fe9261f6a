"""Heart references in any format."""

from array import array
from os import PathLike
from pathlib import Path

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_edge.recording.files import naming
from underbeat_edge.recording.series import Flags, Series, check_unit, find_time, open_series
from underbeat_edge.recording.table import ColumnChoice, Table, is_none
from underbeat_host.lab.readers.beat_lists import checked_beats, read_beats, read_intervals, read_rates
from underbeat_host.lab.readers.edf import edf_beats
from underbeat_host.lab.readers.formats import Format, check_loaded_size, detect_format
from underbeat_host.lab.readers.physionet import annotation_path, wfdb_beats
from underbeat_host.lab.readers.reference_columns import NoReferenceError, choose_reference, find_belt
from underbeat_host.lab.readers.reference_types import Belt, Reference, ReferenceKind, WaveformReference
from underbeat_host.lab.readers.tables import open_table
from underbeat_protocol.errors import UnderbeatError

WAVEFORM_RATES_HZ = (20.0, 19_000.0)  # under a thousandfold, so that a time step tells its unit
_FLAGS = Flags(rate="--reference-rate", time_column="--reference-time-column", unit="--reference-unit")


def read_reference(
    path: str | PathLike[str],
    *,
    kind: ReferenceKind | str | None = None,
    sample_rate_hz: float | None = None,
    column: str | int | None = None,
    time_column: str | int | None = None,
    belt_column: str | int | None = None,
    unit: str | None = None,
) -> Reference:
    """Read an ECG, a PPG, beat times or annotations, RR intervals, or time-stamped heart rates.

    The options are needed only where the file does not say. Columns go by name or by number from 1, and "none" ignores
    a time column or a belt. `unit` ("s", "ms", "us" or "ns") is that of RR intervals, or else of the times.
    """
    path = Path(path)
    check_unit(unit)
    if kind is not None and kind not in tuple(ReferenceKind):
        raise UnderbeatError(f"the kind of reference must be one of {', '.join(ReferenceKind)}, not {kind!r}")
    if sample_rate_hz is not None and not 0 < sample_rate_hz <= WAVEFORM_RATES_HZ[1]:
        raise UnderbeatError(f"--reference-rate must be above 0 and at most {WAVEFORM_RATES_HZ[1]:g} Hz")
    kind = None if kind is None else ReferenceKind(kind)
    wants_annotations = kind is ReferenceKind.BEATS and column is None

    with naming(path):
        file_format = detect_format(path)
        if file_format is Format.WFDB_ANNOTATIONS and kind in (None, ReferenceKind.BEATS):
            return _annotated(path, sample_rate_hz)
        if file_format is Format.WFDB and wants_annotations:
            return _annotated(annotation_path(path), sample_rate_hz)
        table = open_table(path, file_format)
        if file_format is Format.EDF and wants_annotations:
            return checked_beats(edf_beats(path), table.start)
        try:
            place, kind = choose_reference(table, kind, column, time_column, sample_rate_hz is not None)
        except NoReferenceError:
            if file_format is Format.EDF and kind is None and len(beats_s := edf_beats(path)):
                return checked_beats(beats_s, table.start)
            raise

        if kind is ReferenceKind.BEATS:
            return read_beats(table, place, unit, sample_rate_hz)
        time_place = find_time(table, place, time_column)
        if kind is ReferenceKind.RR:
            return read_intervals(table, place, time_place, unit)
        if kind is ReferenceKind.RATES:
            return read_rates(table, place, time_place, unit, sample_rate_hz)
        belt_place = _belt_place(table, place, belt_column)
        return _read_waveform(table, kind, place, belt_place, time_column, sample_rate_hz, unit)


def _annotated(path: Path, sample_rate_hz: float | None) -> Reference:
    beats = wfdb_beats(path, sample_rate_hz)
    return checked_beats(beats.times_s, beats.start)


def _belt_place(table: Table, beside: int, choice: ColumnChoice | None) -> int | None:
    if choice is not None:
        return None if is_none(choice) else table.find(choice)
    place = find_belt(table, beside)
    if place is None:
        return None
    # One that was not asked for must not stand in the way for want of a rate.
    return (
        place
        if table.columns[place].sample_rate_hz or table.columns[place].rows == table.columns[beside].rows
        else None
    )


def _read_waveform(
    table: Table,
    kind: ReferenceKind,
    place: int,
    belt_place: int | None,
    time_column: ColumnChoice | None,
    sample_rate_hz: float | None,
    unit: str | None,
) -> WaveformReference:
    def series(places: list[int], rate_hz: float | None) -> Series:
        time_place = find_time(table, places[0], time_column)
        return open_series(
            table,
            places,
            time_place=time_place,
            sample_rate_hz=rate_hz,
            time_unit=unit,
            likely_rates_hz=WAVEFORM_RATES_HZ,
            flags=_FLAGS,
        )

    column = table.columns[place]
    check_loaded_size(8 * column.rows)
    belt_column = None if belt_place is None else table.columns[belt_place]
    together = belt_column and (belt_column.rows, belt_column.sample_rate_hz) == (column.rows, column.sample_rate_hz)
    heart = series([place, belt_place] if belt_place is not None and together else [place], sample_rate_hz)
    if not WAVEFORM_RATES_HZ[0] <= heart.sample_rate_hz <= WAVEFORM_RATES_HZ[1]:
        raise UnderbeatError(
            f"{table.label(place)} has {heart.sample_rate_hz:g} samples a second, and an ECG or PPG needs "
            f"{WAVEFORM_RATES_HZ[0]:g} to {WAVEFORM_RATES_HZ[1]:g}; check --reference-kind and --reference-unit"
        )
    samples, *beside = _load(heart)
    if not np.isfinite(samples).any():
        raise UnderbeatError(f"{table.label(place)} holds no numbers")
    belt = Belt(beside[0], heart.sample_rate_hz) if beside else None
    if belt_place is not None and not together:
        breathing = series([belt_place], None)
        belt = Belt(_load(breathing)[0], breathing.sample_rate_hz)
    return WaveformReference(kind, samples, heart.sample_rate_hz, table.label(place), belt, heart.start)


def _load(series: Series) -> list[Samples]:
    """Each column as an array of its own."""
    columns: dict[int, array[float]] = {}  # these grow in place; joining blocks would hold everything twice
    size_bytes = 0
    for block in series.blocks():
        check_loaded_size(size_bytes := size_bytes + block.nbytes)
        for place, values in enumerate(block.T):
            columns.setdefault(place, array("d")).frombytes(values.astype(np.float64).tobytes())
    return [np.frombuffer(values) for values in columns.values()] or [np.empty(0)]
