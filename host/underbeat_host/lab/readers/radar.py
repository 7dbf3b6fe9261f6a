"""Radar recordings in any format."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from underbeat_edge.pipeline import Samples, checked_samples
from underbeat_edge.recording import Recording, open_recording
from underbeat_edge.recording.files import naming, printable
from underbeat_edge.recording.names import iq_pairs, is_phase, is_time
from underbeat_edge.recording.radar import table_recording
from underbeat_edge.recording.table import Table
from underbeat_host.lab.readers.arrays import array_table, radargrams, read_scalars, stated_rate_hz
from underbeat_host.lab.readers.arrow_text import loader_for
from underbeat_host.lab.readers.formats import ARRAY_FORMATS, Format, check_loaded_size, decoding, detect_format
from underbeat_host.lab.readers.tables import open_table
from underbeat_host.lab.readers.variables import Variable, read_variables
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd

_BYTES_PER_SAMPLE = 16


def open_radar(
    path: str | PathLike[str],
    *,
    sample_rate_hz: float | None = None,
    carrier_ghz: float | None = None,
    columns: Sequence[str | int] | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
) -> Recording:
    """Open I/Q, phase or a UWB radargram in text, LabVIEW, MATLAB, NumPy, EDF or WFDB files, or a TI capture.

    The options are needed only where the file does not say. `columns` are those of I and Q, or the one of phase or of
    a radargram, by name or by number from 1. A `time_column` of "none" ignores the file's times.
    """
    path = Path(path)
    with naming(path):
        file_format = detect_format(path)
        if file_format is Format.TEXT:
            return open_recording(
                path,
                sample_rate_hz=sample_rate_hz,
                carrier_ghz=carrier_ghz,
                columns=columns,
                time_column=time_column,
                time_unit=time_unit,
                loader=loader_for(path),
            )
        if file_format in ARRAY_FORMATS:
            variables = read_variables(path, file_format)
            table = array_table(variables, file_format)
            if radargram := _find_radargram(variables, table, columns):
                stated_hz = stated_rate_hz(radargram.name, read_scalars(variables, file_format))
                rate_hz = stated_hz if sample_rate_hz is None else sample_rate_hz
                carrier_ghz = table.carrier_ghz if carrier_ghz is None else carrier_ghz
                return _open_radargram(radargram, table, file_format, rate_hz, carrier_ghz)
        else:
            table = open_table(path, file_format)
        return table_recording(path, table, sample_rate_hz, carrier_ghz, columns, time_column, time_unit)


def open_samples(samples: ArrayLike, front_end: FrontEnd) -> Recording:
    """An array as a recording: I/Q, complex or of shape (n, 2), or phase of shape (n,), with NaN for lost samples."""
    values = checked_samples(samples, front_end.signal)
    return Recording(front_end, lambda: iter([values]), estimated_duration_s=len(values) / front_end.sample_rate_hz)


def read_whole(recording: Recording) -> Samples:
    """All samples, unless they would not fit in memory."""
    check_loaded_size(_BYTES_PER_SAMPLE * (recording.estimated_duration_s or 0) * recording.front_end.sample_rate_hz)
    return recording.read()


def _find_radargram(
    variables: Sequence[Variable], table: Table, columns: Sequence[str | int] | None
) -> Variable | None:
    found, names = radargrams(variables), [column.name for column in table.columns]
    if columns is not None:
        chosen = [columns] if isinstance(columns, str) else list(columns)
        return next((variable for variable in found if chosen == [variable.name]), None)
    if not found or iq_pairs(names) or any(map(is_phase, names)):
        return None
    if len(found) > 1:
        listing = ", ".join(printable(variable.name, 40) for variable in found[:12])
        raise UnderbeatError(f"more than one radargram: {listing}; choose with --columns")
    return found[0]


def _open_radargram(
    radargram: Variable, table: Table, file_format: Format, rate_hz: float | None, carrier_ghz: float | None
) -> Recording:
    from underbeat_host.lab.methods.uwb import radargram_to_iq  # it needs SciPy, which is slow to import

    if rate_hz is None:
        raise UnderbeatError("the radargram has no frame rate; give --sample-rate")
    check_loaded_size(math.prod(radargram.shape) * (16 if radargram.is_complex else 8))
    with decoding(file_format):
        frames = radargram.take()
    # An axis of ranges or times tells which way the matrix lies; without one, frames outnumber bins.
    bins = {column.rows for column in table.columns if "range" in column.name.lower()} & set(frames.shape)
    moments = {column.rows for column in table.columns if is_time(column.name)} & set(frames.shape)
    rows_are_frames = frames.shape[1] in bins if bins else len(frames) in (moments or {max(frames.shape)})
    echo = radargram_to_iq(frames if rows_are_frames else frames.T, rate_hz, carrier_ghz)
    origin = f"{printable(radargram.name, 40) or 'the radargram'} at range bin {echo.range_bin}"
    duration_s = len(echo.samples) / echo.front_end.sample_rate_hz
    return Recording(echo.front_end, lambda: iter([echo.samples]), origin, estimated_duration_s=duration_s)
