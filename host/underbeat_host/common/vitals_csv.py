"""The columns and cells of STEM.vitals.csv, STEM.beats.csv and STEM.hrv.csv. Columns are only ever appended.

No cell holds a comma, a quote or a user's text, so a row is its cells joined by commas.
"""

from underbeat_host.common.hrv import Hrv
from underbeat_protocol.vitals import Beat, Vitals

VITALS_COLUMNS = (
    "time_s",
    "state",
    "heart_rate_bpm",
    "breathing_rate_bpm",
    "confidence",
    "reason",
    "signal_quality",
    "breathing_pause_s",
    "displacement_mm",
    "activity",
    "irregular",
)
BEATS_COLUMNS = ("time_s", "interval_ms")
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
HRV_COLUMNS = tuple(_HRV_DECIMALS)


def vitals_cells(vitals: Vitals) -> list[str]:
    """One row under `VITALS_COLUMNS`."""
    return [
        str(vitals.time_s),
        vitals.state.value,
        number_cell(vitals.heart_rate_bpm, 2),
        number_cell(vitals.breathing_rate_bpm, 2),
        number_cell(vitals.confidence, 2),
        "" if vitals.reason is None else vitals.reason.value,
        number_cell(vitals.signal_quality, 2),
        str(vitals.breathing_pause_s),
        number_cell(vitals.displacement_mm, 3),
        number_cell(vitals.activity, 1),
        number_cell(vitals.irregular, 0),
    ]


def beat_cells(beat: Beat) -> list[str]:
    """One row under `BEATS_COLUMNS`."""
    return [number_cell(beat.time_s, 3), number_cell(beat.interval_ms, 0)]


def hrv_cells(window: Hrv) -> list[str]:
    """One row under `HRV_COLUMNS`."""
    return [number_cell(getattr(window, name), decimals) for name, decimals in _HRV_DECIMALS.items()]


def number_cell(value: float | None, decimals: int) -> str:
    """A number with fixed decimals; what is not known is empty."""
    return "" if value is None else f"{value:.{decimals}f}"
