"""Live ECG on disk: DATA_DIR/ecg/NODE/START_MS.jsonl, one file for each hour that a port stays open.

The first line is a `Header`. Each further line is one read of the port, `[elapsed_ms, [sample, ...]]`, with null for a
lost sample. Times of arrival are all that is stored: the device's true rate is worked out when the file is read.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import numpy as np

from underbeat_host.common.arrays import Floats, merge, touches
from underbeat_protocol.errors import UnderbeatError

VERSION = 1
FILE_SPAN_MS = 3_600_000
MAX_SPAN_MS = 48 * 3_600_000
_SESSION_GAP_MS = 30 * 60_000
_ANCHOR_SPAN_MS = 5000
_LOST_TIME_S = 0.05  # a step this large between anchors means that samples were lost
_LEAST_RATE_HZ, _MOST_RATE_HZ = 250, 1000
_log = logging.getLogger(__name__)


class Header(msgspec.Struct, frozen=True):
    underbeat_ecg: int
    start_ms: int = 0  # Unix time at which `elapsed_ms` is 0
    rate_hz: float | None = None  # as the user named it


@dataclass(frozen=True, slots=True, eq=False)
class StoredEcg:
    """Evenly spaced samples, with NaN where none were recorded."""

    samples: Floats
    sample_rate_hz: float
    start: datetime


_BATCH = msgspec.json.Decoder(tuple[float, list[float | None]])


@dataclass(frozen=True, slots=True, eq=False)
class _Piece:
    """The samples of one file, and the Unix times of some of them."""

    samples: Floats
    anchor_indices: Floats
    anchor_times_s: Floats
    doubtful_s: Floats  # spans
    rate_hz: float


def ecg_folder(data_dir: Path, node_name: str) -> Path:
    return data_dir / "ecg" / node_name


def read_ecg(data_dir: Path, node_name: str, start_ms: int, end_ms: int, *, latest_only: bool) -> StoredEcg:
    """A span of ECG at an even rate on the wall clock, NaN where there is none; or just that span's last sitting."""
    pieces: list[_Piece] = []
    for file_start_ms, path in reversed(_files(data_dir, node_name)):
        if not start_ms - FILE_SPAN_MS < file_start_ms < end_ms or (piece := _read_piece(path)) is None:
            continue
        if 1000 * piece.anchor_times_s[-1] <= start_ms + 1000 or 1000 * piece.anchor_times_s[0] >= end_ms - 1000:
            continue
        if pieces and latest_only and 1000 * (pieces[0].anchor_times_s[0] - piece.anchor_times_s[-1]) > _SESSION_GAP_MS:
            break
        pieces.insert(0, piece)
        if min(1000 * pieces[-1].anchor_times_s[-1], end_ms) - max(file_start_ms, start_ms) > MAX_SPAN_MS:
            raise UnderbeatError(
                f"the ECG of {node_name} spans more than 48 hours; choose a shorter time with --from and --to"
            )
    if not pieces:
        raise UnderbeatError(
            f"no ECG of {node_name} is stored for that time; give --reference, or use `underbeat host --ecg`"
        )
    return _even_out(pieces, start_ms / 1000, end_ms / 1000)


def delete_ecg(data_dir: Path, node_name: str, before_ms: int) -> None:
    """Delete the files whose whole hour lies before a time."""
    for file_start_ms, path in _files(data_dir, node_name):
        if file_start_ms + FILE_SPAN_MS <= before_ms:
            path.unlink(missing_ok=True)


def _files(data_dir: Path, node_name: str) -> list[tuple[int, Path]]:
    paths = ecg_folder(data_dir, node_name).glob("*.jsonl")
    return sorted((int(path.stem), path) for path in paths if path.stem.isdecimal())


def _read_piece(path: Path) -> _Piece | None:
    with path.open("rb") as file:
        try:
            header = msgspec.json.decode(file.readline(4096), type=Header)
        except msgspec.DecodeError:
            _log.warning("%s is damaged, so it is skipped", path)
            return None
        if header.underbeat_ecg > VERSION:
            raise UnderbeatError(f"{path} was written by a later release; upgrade Underbeat")
        batches = list(_batches(file))
    if not batches:
        return None
    samples = np.concatenate([values for _, values in batches])
    last_indices = np.cumsum([len(values) for _, values in batches]) - 1.0
    arrivals_s = np.array([elapsed_ms for elapsed_ms, _ in batches]) / 1000
    return _place(samples, last_indices, arrivals_s, header)


def _batches(lines: Iterator[bytes]) -> Iterator[tuple[float, Floats]]:
    for line in lines:
        try:
            elapsed_ms, values = _BATCH.decode(line)
        except msgspec.DecodeError:  # cut short by a power cut, or still being written
            continue
        if values:
            yield elapsed_ms, np.array(values, dtype=np.float64)


def _place(samples: Floats, indices: Floats, arrivals_s: Floats, header: Header) -> _Piece | None:
    """A sample can arrive late but never early, so the promptest read of every few seconds anchors the clock."""
    rate_hz = (indices[-1] - indices[0]) / np.ptp(arrivals_s) if np.ptp(arrivals_s) > 1 else None
    groups = np.split(np.arange(len(indices)), 1 + np.flatnonzero(np.diff(1000 * arrivals_s // _ANCHOR_SPAN_MS)))
    if rate_hz is not None:
        for _ in range(2):
            chosen = [group[np.argmin(arrivals_s[group] - indices[group] / rate_hz)] for group in groups]
            if len(chosen) > 3:
                rate_hz = float(np.median(np.diff(indices[chosen]) / np.diff(arrivals_s[chosen])))
    if header.rate_hz and (rate_hz is None or abs(rate_hz / header.rate_hz - 1) > 0.2):
        rate_hz, chosen = header.rate_hz, [np.intp(0)]  # the samples came in bursts, and their arrival tells nothing
    if rate_hz is None:
        return None
    late_s = arrivals_s[chosen] - indices[chosen] / rate_hz
    anchors = np.r_[-1, indices[chosen], len(samples)]
    times_s = header.start_ms / 1000 + anchors / rate_hz + np.r_[late_s[0], late_s, late_s[-1]]
    steps = np.r_[False, abs(np.diff(late_s)) > _LOST_TIME_S, False]
    return _Piece(samples, anchors, times_s, merge(np.column_stack([times_s[:-1], times_s[1:]])[steps]), rate_hz)


def _even_out(pieces: Sequence[_Piece], start_s: float, end_s: float) -> StoredEcg:
    measured_hz = max(pieces, key=lambda piece: len(piece.samples)).rate_hz
    # Too slow a device keeps its rate, so that it is refused for it.
    rate_hz = measured_hz if measured_hz < 75 else float(np.clip(round(measured_hz), _LEAST_RATE_HZ, _MOST_RATE_HZ))
    start_s = max(start_s, min(piece.anchor_times_s[0] for piece in pieces))
    end_s = min(end_s, max(piece.anchor_times_s[-1] for piece in pieces))
    samples = np.full(int((end_s - start_s) * rate_hz), np.nan)
    for piece in pieces:
        first, after = np.clip(np.ceil((piece.anchor_times_s[[0, -1]] - start_s) * rate_hz), 0, len(samples)).astype(
            int
        )
        time_s = start_s + np.arange(first, after) / rate_hz
        position = np.interp(time_s, piece.anchor_times_s, piece.anchor_indices)
        values = np.interp(position, np.arange(len(piece.samples)), piece.samples)
        samples[first:after] = np.where(touches(piece.doubtful_s, time_s, time_s), np.nan, values)
    return StoredEcg(samples, rate_hz, datetime.fromtimestamp(start_s, UTC))
