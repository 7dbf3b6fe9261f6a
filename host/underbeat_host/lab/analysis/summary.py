"""A recording in a few figures, gathered in bounded memory."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from underbeat_edge.pipeline import ReportColumns
from underbeat_host.common.hrv import Hrv, HrvStream
from underbeat_protocol.vitals import Reason, State

_COUNTED = ("state", "reason", "heart_rate_bpm", "breathing_rate_bpm", "irregular")


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """A recording in a few figures, as `Analysis.summary` holds them. What is not known is None.

    Attributes:
        duration_s: The number of seconds that were reported.
        state_seconds: The seconds spent in each state.
        reason_seconds: The seconds without a heart rate, by reason. These include the time for which the heart beat
            below or above the profile's range.
        median_heart_rate_bpm: The median of the heart rates that were given.
        heart_rate_coverage: The share of all seconds that have a heart rate, from 0 to 1.
        median_breathing_rate_bpm: The median of the breathing rates that were given, in breaths a minute.
        breathing_rate_coverage: The share of all seconds that have a breathing rate, from 0 to 1.
        breathing_pauses: The number of pauses in breathing.
        beats: The number of heartbeats.
        trusted_intervals: The number of intervals between two trusted beats.
        hrv_windows: The number of 5-minute windows with enough trusted intervals for heart-rate variability.
        median_sdnn_ms: The median SDNN of those windows.
        median_rmssd_ms: Their median RMSSD.
        irregular_seconds: The seconds in which the beats were uneven; None for a method that cannot tell.

    Example:
        >>> from underbeat_host import api
        >>> recording = api.simulate("adult", duration_s=20).recording
        >>> api.analyze(recording.read(), recording.front_end).summary.duration_s
        20
    """

    duration_s: int
    state_seconds: dict[State, int]
    reason_seconds: dict[Reason, int]
    median_heart_rate_bpm: float | None
    heart_rate_coverage: float
    median_breathing_rate_bpm: float | None
    breathing_rate_coverage: float
    breathing_pauses: int
    beats: int
    trusted_intervals: int
    hrv_windows: int
    median_sdnn_ms: float | None
    median_rmssd_ms: float | None
    irregular_seconds: int | None = None


class Tally:
    """Counts reports as they pass. Rates come in steps of 0.01, so their histograms stay small."""

    def __init__(self) -> None:
        self.hrv: list[Hrv] = []  # twelve an hour at most
        self._windows = HrvStream()
        self._counts: dict[str, Counter[Any]] = {name: Counter() for name in _COUNTED}
        self._paused = False
        self._pauses = self._beats = self._intervals = 0

    def add(self, reports: ReportColumns) -> None:
        """Count the next reports."""
        for name, counts in self._counts.items():
            counts.update(reports.seconds[name])
        paused = np.array([self._paused, *reports.seconds["breathing_pause_s"]]) > 0
        self._pauses += int(np.sum(paused[1:] > paused[:-1]))
        self._paused = bool(paused[-1])
        intervals_ms = reports.beats["interval_ms"]
        self._beats += len(intervals_ms)
        self._intervals += len(intervals_ms) - intervals_ms.count(None)
        self.hrv += self._windows.add_many(reports.beats["time_s"], intervals_ms)

    def finish(self) -> Summary:
        """Close the last window of heart-rate variability, and give the figures."""
        self.hrv += filter(None, [self._windows.finish()])
        states, reasons, heart_rates, breathing_rates, irregular = self._counts.values()
        seconds = states.total()
        del heart_rates[None], breathing_rates[None], irregular[None]
        return Summary(
            duration_s=seconds,
            state_seconds={state: states[state] for state in State},
            reason_seconds={reason: reasons[reason] for reason in Reason},
            median_heart_rate_bpm=_median(heart_rates),
            heart_rate_coverage=heart_rates.total() / max(seconds, 1),
            median_breathing_rate_bpm=_median(breathing_rates),
            breathing_rate_coverage=breathing_rates.total() / max(seconds, 1),
            breathing_pauses=self._pauses,
            beats=self._beats,
            trusted_intervals=self._intervals,
            hrv_windows=len(self.hrv),
            median_sdnn_ms=_median(Counter(window.sdnn_ms for window in self.hrv)),
            median_rmssd_ms=_median(Counter(window.rmssd_ms for window in self.hrv if window.rmssd_ms is not None)),
            irregular_seconds=irregular[True] if irregular else None,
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
