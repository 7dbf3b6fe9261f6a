"""Find where a short run of radar beats lies in a reference, and weigh the evidence that it lies there at all.

Any two hearts of about the same rate line up for a while. So a place counts only as far as the reference predicts each
radar beat better than the radar's own earlier beats do: that likelihood ratio, averaged over what is unknown.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from underbeat_host.common.arrays import Floats, Indices, nearest
from underbeat_host.lab.reference.heart import HeartReference

MAX_DRIFT = 0.025  # the most that two clocks may differ; nominal rates of hobby boards are often 1 % off
_USUAL_DRIFT = 0.007
_SAME_PACE_PRIOR = 0.5  # two crystals, whose difference does not show within a minute
_TABLE_HZ = 50
_JITTERS_S = np.array([0.003, 0.005, 0.008, 0.013, 0.02, 0.032])
_STRAY_SHARE = 0.1  # of radar beats, which follow no reference beat
_PLACES, _PLACES_NEARBY, _NEARBY_S = 10, 4, 4.0
_SHIFTS_S = np.arange(-0.045, 0.046, 0.003)


@dataclass(frozen=True, slots=True)
class Place:
    """The run's middle, at `radar_s`, may be at `reference_s`."""

    radar_s: float
    reference_s: float
    clock_ratio: float
    log_weight: float  # of the likelihood ratio integrated over `reference_s`, so in log seconds


class RhythmSearch:
    """Searches one reference."""

    def __init__(self, reference: HeartReference, clock_ratio: float | None) -> None:
        self._reference, self._clock_ratio = reference, clock_ratio
        self._origin_s = reference.start_s - 60  # a run may hang over either end
        count = round((reference.end_s + 60 - self._origin_s) * _TABLE_HZ)
        self._nearness = np.empty(count, np.uint16)
        for first in range(0, count, chunk := 1 << 18):
            time_s = self._origin_s + np.arange(first, min(first + chunk, count)) / _TABLE_HZ
            miss_s = time_s - reference.beat_times_s[nearest(reference.beat_times_s, time_s)]
            nearness = np.where(reference.covers(time_s, time_s), 100 / (1 + (miss_s / 0.03) ** 2), 30)
            self._nearness[first : first + chunk] = nearness

    def places(self, beats_s: Floats, expected_offset_s: float) -> list[Place]:
        """The likeliest places of a run of under a minute: anywhere, and near where it is expected."""
        middle_s = float(beats_s.mean())
        spread_s = beats_s - middle_s
        step = 0.05 / float(np.ptp(beats_s))
        reach = int(MAX_DRIFT / step)
        ratios = 1 + step * np.arange(-reach, reach + 1) if self._clock_ratio is None else np.array([self._clock_ratio])
        shifts = np.rint(spread_s / ratios[:, None] * _TABLE_HZ).astype(np.intp)
        margin = int(abs(shifts).max())
        count = len(self._nearness) - 2 * margin
        best = np.zeros(count, np.uint16)
        for row in shifts + margin:
            total = np.zeros(count, np.uint16)
            for shift in row:
                total += self._nearness[shift : shift + count]
            np.maximum(best, total, out=best)
        peaks, _ = signal.find_peaks(best, distance=0.25 * _TABLE_HZ)
        peaks = margin + peaks[np.argsort(best[peaks])[::-1]]
        nearby = abs(self._origin_s + peaks / _TABLE_HZ - (middle_s - expected_offset_s)) < _NEARBY_S
        chance = _chance_density(beats_s)
        handicap = _metronome_evidence(beats_s, chance)
        found = []
        for peak in np.union1d(peaks[:_PLACES], peaks[nearby][:_PLACES_NEARBY]):
            ratio = ratios[self._nearness[peak + shifts].sum(axis=1).argmax()]
            reference_s, ratio, weight = self._weigh(spread_s, chance, self._origin_s + peak / _TABLE_HZ, ratio, step)
            found.append(Place(middle_s, reference_s, ratio, weight - handicap))
        return found

    def _weigh(
        self, spread_s: Floats, chance: Floats, reference_s: float, ratio: float, step: float
    ) -> tuple[float, float, float]:
        """Integrate over a fine grid around a place; give its summit and the logarithm of the integral."""
        if self._clock_ratio is None:
            ratios = np.r_[ratio + step / 4 * np.arange(-8, 9), 1]
            prior = (1 - _SAME_PACE_PRIOR) * step / 4 * _student(ratios - 1, _USUAL_DRIFT)
            prior[-1] = _SAME_PACE_PRIOR
        else:
            ratios, prior = np.array([ratio]), np.ones(1)
        time_s = reference_s + _SHIFTS_S[:, None, None] + spread_s / ratios[:, None]
        beats_s = self._reference.beat_times_s
        terms = _log_ratios(time_s - beats_s[nearest(beats_s, time_s)], chance)
        seen = self._reference.covers(time_s - 0.1, time_s + 0.1)
        grid = np.logaddexp.reduce(np.einsum("jsrb,srb->jsr", terms, seen)) + np.log(prior / len(_JITTERS_S))
        shift, row = np.unravel_index(grid.argmax(), grid.shape)
        weight = np.logaddexp.reduce(grid, axis=None) + np.log(_SHIFTS_S[1] - _SHIFTS_S[0])
        return reference_s + float(_SHIFTS_S[shift]), float(ratios[row]), float(weight)


def _student(error: NDArray[np.floating[Any]], scale: Floats | float) -> Floats:
    """Student's density with four degrees of freedom, which forgives the odd large error."""
    base = 1 + (error / scale) ** 2 / 4
    return np.asarray(0.375 / scale / (base * base * np.sqrt(base)))


def _log_ratios(miss_s: Floats, chance: Floats) -> Floats:
    """Each beat's evidence, under each jitter along a new first axis."""
    # The search spends its time here, and single precision is three times as quick.
    parts = (np.minimum(abs(miss_s), 10), (1 - _STRAY_SHARE) / chance, _JITTERS_S)
    capped_s, weight, jitters_s = (part.astype(np.float32) for part in parts)
    return np.array([np.log(_STRAY_SHARE + weight * _student(capped_s, jitter_s)) for jitter_s in jitters_s])


def _count_steps(beats_s: Floats) -> tuple[Indices, float]:
    """How many beats each gap spans, and the usual interval."""
    gaps_s = np.diff(beats_s)
    steps = np.maximum(np.rint(gaps_s / np.percentile(gaps_s, 40, method="lower")), 1).astype(np.intp)
    return steps, float(np.median(gaps_s / steps))


def _chance_density(beats_s: Floats) -> Floats:
    """How well each beat's time follows from the beats before it, by an autoregression of the intervals."""
    steps, usual_s = _count_steps(beats_s)
    excess_s, single = np.diff(beats_s) - steps * usual_s, steps == 1
    spread_s = 1.5 * float(np.median(abs(excess_s[single]))) + 0.002
    tame_s = np.clip(excess_s, -3 * spread_s, 3 * spread_s) * single
    lags = [np.r_[np.zeros(lag), tame_s[:-lag]] for lag in range(1, 1 + min(int(single.sum()) // 7, 4))]
    history = np.column_stack([np.ones(len(steps)), *lags])
    surprise_s = excess_s - history @ np.linalg.lstsq(history[single], tame_s[single], rcond=None)[0]
    scales_s = np.geomspace(0.002, 0.2, 25)[:, None]
    fits = _STRAY_SHARE / usual_s + (1 - _STRAY_SHARE) * _student(surprise_s, scales_s)
    after_gap = np.maximum(_student(excess_s, spread_s * steps**0.7), 1 / usual_s)
    best_fit = fits[np.log(fits[:, single]).sum(axis=1).argmax()]
    return np.concatenate([[1 / usual_s], np.where(single, best_fit, after_gap)])


def _metronome_evidence(beats_s: Floats, chance: Floats) -> float:
    """What a perfectly even reference would score. Beats as even as that tell no hearts apart."""
    steps, usual_s = _count_steps(beats_s)
    count = np.r_[0, np.cumsum(steps)]
    miss_s = beats_s - np.polyval(np.polyfit(count, beats_s, 1), count)
    width_s = _JITTERS_S * np.sqrt(2 * np.pi / len(beats_s))
    evidence = _log_ratios(miss_s, chance).sum(axis=-1) + np.log(width_s / usual_s / len(_JITTERS_S))
    return max(float(np.logaddexp.reduce(evidence)), 0.0)
