"""Cut a recording into blocks that a method can read, and turn its findings into one report a second."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from underbeat_edge.pipeline import Samples
from underbeat_protocol.settings import Profile, Settings
from underbeat_protocol.vitals import MAX_BEATS_PER_REPORT, Beat, Reason, State, Vitals

Band = tuple[float, float]

# The papers' records last 20 s to minutes: one centre and one template cannot serve a whole night.
_LONGEST_BLOCK_S = 120
_MARGIN_S = 8  # read on both sides of a block, so that filters have settled in it
_SHORTEST_STRETCH_S = 6
_SHORTEST_INTERVAL_S = 0.25
_LONGEST_INTERVAL_S = 2.0
_LARGEST_SAMPLE = 1e30  # loggers write larger values for "no reading", and their cubes would overflow


@dataclass(frozen=True, slots=True)
class Block:
    """Unbroken samples. Times in and out of a method count from the first of them."""

    samples: Samples  # I/Q of shape (n, 2), or phase of shape (n,)
    sample_rate_hz: float
    settings: Settings
    report_times_s: Samples  # each has a whole window before it

    def heart_band_hz(self, paper_hz: Band) -> Band:
        """The paper's band, unless the settings ask for another."""
        return self._band_hz(paper_hz, self.settings.heart_band_bpm, self.settings.heart_limits_bpm)

    def breathing_band_hz(self, paper_hz: Band) -> Band:
        """The paper's band, unless the settings ask for another."""
        return self._band_hz(paper_hz, self.settings.breathing_band_bpm, self.settings.breathing_limits_bpm)

    def _band_hz(self, paper_hz: Band, chosen_bpm: Band | None, limits_bpm: Band) -> Band:
        if chosen_bpm is None and self.settings.profile == Profile.ADULT:
            return paper_hz
        return limits_bpm[0] / 60, limits_bpm[1] / 60


@dataclass(frozen=True, slots=True)
class Finding:
    """What a method made of a block."""

    rates_bpm: Samples  # one for each report time, NaN for none
    beats_s: Samples = field(default_factory=lambda: np.empty(0))


Estimator = Callable[[Block], Finding]


def finding_from_beats(
    block: Block, beats_s: Samples, rate_bpm: Callable[[Samples], float] = lambda intervals_s: 60 / intervals_s.mean()
) -> Finding:
    """Rates from the intervals that lie wholly in each window."""
    firsts = np.searchsorted(beats_s, block.report_times_s - block.settings.window_s, side="right")
    ends = np.searchsorted(beats_s, block.report_times_s, side="right")
    windows_s = (np.diff(beats_s[first:end]) for first, end in zip(firsts, ends, strict=True))
    intervals_s = (window_s[window_s <= _LONGEST_INTERVAL_S] for window_s in windows_s)
    rates = [rate_bpm(kept_s) if len(kept_s) else np.nan for kept_s in intervals_s]
    return Finding(np.array(rates), beats_s)


def report_seconds(estimator: Estimator, samples: Samples, sample_rate_hz: float, settings: Settings) -> list[Vitals]:
    """Run a method on each stretch of sound seconds."""
    seconds = math.floor(len(samples) / sample_rate_hz + 1e-9)
    edges = np.ceil(np.arange(seconds + 1) * sample_rate_hz - 1e-6).astype(np.intp)
    faults = [_fault(samples[start:end]) for start, end in pairwise(edges)]
    reports = [
        Vitals(second, State.FAULT if fault else State.STARTING, reason=fault or Reason.WARMING_UP)
        for second, fault in enumerate(faults, start=1)
    ]
    for first, last in _stretches(np.array([fault is None for fault in faults], dtype=bool)):
        if last - first < max(_SHORTEST_STRETCH_S, settings.window_s):
            continue
        previous_beat_s = -math.inf
        cuts = np.linspace(first, last, math.ceil((last - first) / _LONGEST_BLOCK_S) + 1).round().astype(int).tolist()
        for start, end in pairwise(cuts):
            read_from, read_to = max(first, start - settings.window_s - _MARGIN_S), min(last, end + _MARGIN_S)
            origin_s = edges[read_from] / sample_rate_hz
            times = np.arange(max(start + 1, first + settings.window_s), end + 1)
            block = Block(samples[edges[read_from] : edges[read_to]], sample_rate_hz, settings, times - origin_s)
            finding = estimator(block)
            for second, rate_bpm in zip(times.tolist(), finding.rates_bpm.tolist(), strict=True):
                reports[second - 1] = _report(second, rate_bpm)
            beats_s = np.round(finding.beats_s + origin_s, 3)
            beats_s = beats_s[(beats_s > max(start, previous_beat_s + _SHORTEST_INTERVAL_S)) & (beats_s <= end)]
            _attach_beats(reports, beats_s.tolist())
            previous_beat_s = beats_s.max(initial=previous_beat_s)
    return reports


def _fault(second: Samples) -> Reason | None:
    if not (np.abs(second) < _LARGEST_SAMPLE).all():
        return Reason.NO_SAMPLES
    return Reason.FROZEN if (second == second[0]).all() else None


def _stretches(sound: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    changes = np.flatnonzero(np.diff(sound, prepend=False, append=False)).tolist()
    return zip(changes[::2], changes[1::2], strict=True)


def _report(second: int, rate_bpm: float) -> Vitals:
    if rate_bpm > 0:
        return Vitals(second, State.RESTING, heart_rate_bpm=round(rate_bpm, 2))
    return Vitals(second, State.RESTING, reason=Reason.WEAK_SIGNAL)


def _attach_beats(reports: list[Vitals], beats_s: list[float]) -> None:
    # A block's first beat has no interval: the block before may have marked another part of the pulse.
    for before_s, time_s in pairwise([-math.inf, *beats_s]):
        interval_s = time_s - before_s
        beat = Beat(time_s, round(1000 * interval_s) if interval_s <= _LONGEST_INTERVAL_S else None)
        report = reports[math.ceil(time_s) - 1]
        if len(report.beats) < MAX_BEATS_PER_REPORT:
            reports[report.time_s - 1] = dataclasses.replace(report, beats=(*report.beats, beat))
