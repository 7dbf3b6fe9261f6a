"""The columns and cells of STEM.vitals.csv, STEM.beats.csv and STEM.hrv.csv. Columns are only ever appended.

No cell holds a comma, a quote or a user's text, so a row is its cells joined by commas.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from underbeat_host.common.hrv import Hrv
from underbeat_protocol.vitals import Beat, Vitals

_Format = Callable[[Any], str]


def number_cell(value: float | None, decimals: int) -> str:
    """A number with fixed decimals; what is not known is empty."""
    return "" if value is None else f"{value:.{decimals}f}"


def _decimals(decimals: int) -> _Format:
    """A format that remembers its cells, since a night's values keep coming back."""
    return lru_cache(maxsize=4096)(lambda value: number_cell(value, decimals))


_VITALS_FORMATS: dict[str, _Format] = {
    "time_s": str,
    "state": str,
    "heart_rate_bpm": _decimals(2),
    "breathing_rate_bpm": _decimals(2),
    "confidence": _decimals(2),
    "reason": lambda reason: str(reason or ""),
    "signal_quality": _decimals(2),
    "breathing_pause_s": str,
    "displacement_mm": _decimals(3),
    "activity": _decimals(1),
    "irregular": _decimals(0),
}
_BEAT_FORMATS: dict[str, _Format] = {"time_s": "{:.3f}".format, "interval_ms": _decimals(0)}
_HRV_DECIMALS = {
    "start_s": 0,
    "end_s": 0,
    "intervals": 0,
    "coverage": 2,
    "mean_interval_ms": 1,
    "sdnn_ms": 1,
    "rmssd_ms": 1,
    "pnn50_percent": 1,
    "lf_ms2": 1,
    "hf_ms2": 1,
    "lf_hf": 3,
}
VITALS_COLUMNS = tuple(_VITALS_FORMATS)
BEATS_COLUMNS = tuple(_BEAT_FORMATS)
HRV_COLUMNS = tuple(_HRV_DECIMALS)


def vitals_cells(vitals: Vitals) -> list[str]:
    """One row under `VITALS_COLUMNS`."""
    return [cell(getattr(vitals, name)) for name, cell in _VITALS_FORMATS.items()]


def beat_cells(beat: Beat) -> list[str]:
    """One row under `BEATS_COLUMNS`."""
    return [cell(getattr(beat, name)) for name, cell in _BEAT_FORMATS.items()]


def vitals_lines(columns: Mapping[str, list[Any]]) -> str:
    """Many rows under `VITALS_COLUMNS`, from a list of values for each."""
    return _lines(columns, _VITALS_FORMATS)


def beat_lines(columns: Mapping[str, list[Any]]) -> str:
    """Many rows under `BEATS_COLUMNS`, from a list of values for each."""
    return _lines(columns, _BEAT_FORMATS)


def hrv_cells(window: Hrv) -> list[str]:
    """One row under `HRV_COLUMNS`."""
    return [number_cell(getattr(window, name), decimals) for name, decimals in _HRV_DECIMALS.items()]


def _lines(columns: Mapping[str, list[Any]], formats: Mapping[str, _Format]) -> str:
    rows = zip(*(map(cell, columns[name]) for name, cell in formats.items()), strict=True)
    return "\n".join([*map(",".join, rows), ""])
