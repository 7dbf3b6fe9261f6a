"""A recording in a few figures, gathered in bounded memory."""

from collections import Counter
from dataclasses import dataclass

from underbeat_host.common.hrv import Hrv
from underbeat_protocol.vitals import Reason, State, Vitals


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """What a recording showed. A coverage is a share of all its seconds, from 0 to 1."""

    duration_s: int
    state_seconds: dict[State, int]
    reason_seconds: dict[Reason, int]  # why heart rates were withheld
    median_heart_rate_bpm: float | None
    heart_rate_coverage: float
    median_breathing_rate_bpm: float | None
    breathing_rate_coverage: float
    breathing_pauses: int
    beats: int
    trusted_intervals: int
    hrv_windows: int  # of 5 minutes, with enough trusted intervals
    median_sdnn_ms: float | None
    median_rmssd_ms: float | None


class Tally:
    """Counts reports as they pass. Rates come in steps of 0.01, so their histograms stay small."""

    def __init__(self) -> None:
        self._states: Counter[State] = Counter()
        self._reasons: Counter[Reason] = Counter()
        self._heart_rates: Counter[float] = Counter()
        self._breathing_rates: Counter[float] = Counter()
        self._sdnn_ms: Counter[float] = Counter()
        self._rmssd_ms: Counter[float] = Counter()
        self._paused = False
        self._pauses = self._beats = self._intervals = 0

    def add(self, vitals: Vitals) -> None:
        """Count one report."""
        self._states[vitals.state] += 1
        if vitals.reason is not None:
            self._reasons[vitals.reason] += 1
        if vitals.heart_rate_bpm is not None:
            self._heart_rates[vitals.heart_rate_bpm] += 1
        if vitals.breathing_rate_bpm is not None:
            self._breathing_rates[vitals.breathing_rate_bpm] += 1
        paused = vitals.breathing_pause_s > 0
        self._pauses += paused and not self._paused
        self._paused = paused
        self._beats += len(vitals.beats)
        self._intervals += sum(beat.interval_ms is not None for beat in vitals.beats)

    def add_hrv(self, window: Hrv) -> None:
        """Count one window of heart-rate variability."""
        self._sdnn_ms[window.sdnn_ms] += 1
        if window.rmssd_ms is not None:
            self._rmssd_ms[window.rmssd_ms] += 1

    def summary(self) -> Summary:
        """The figures so far."""
        seconds = self._states.total()
        return Summary(
            duration_s=seconds,
            state_seconds={state: self._states[state] for state in State},
            reason_seconds={reason: self._reasons[reason] for reason in Reason},
            median_heart_rate_bpm=_median(self._heart_rates),
            heart_rate_coverage=self._heart_rates.total() / max(seconds, 1),
            median_breathing_rate_bpm=_median(self._breathing_rates),
            breathing_rate_coverage=self._breathing_rates.total() / max(seconds, 1),
            breathing_pauses=self._pauses,
            beats=self._beats,
            trusted_intervals=self._intervals,
            hrv_windows=self._sdnn_ms.total(),
            median_sdnn_ms=_median(self._sdnn_ms),
            median_rmssd_ms=_median(self._rmssd_ms),
        )


def _median(histogram: Counter[float]) -> float | None:
    total, seen, lower = histogram.total(), 0, None
    for value in sorted(histogram):
        seen += histogram[value]
        if lower is None and 2 * seen >= total:
            lower = value
        if lower is not None and 2 * seen > total:
            return (lower + value) / 2
    return None
