"""How Edanami et al. judge a filter: by the peaks that it misses and the spread of the R-to-radar interval.

Departure: the paper pairs each R peak with the radar peak after it, on one clock. A reference on its own clock
leaves the true delay unknown, so ours pairs it with the radar peak nearest the commonest delay.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from underbeat_edge.pipeline import Samples

_DELAY_BINS = 50


@dataclass(frozen=True, slots=True)
class PeakScore:
    """The paper's two indices."""

    reference_beats: int
    missed_peaks: int  # cycles without a radar peak, and radar peaks beyond a cycle's one
    spread_ms: float | None  # standard deviation of the R-to-radar interval


def score_peaks(radar_s: Samples, reference_s: Samples) -> PeakScore:
    """Score radar peaks against R peaks on the same clock; radar peaks outside the reference's span do not count."""
    if len(reference_s) < 2 or not len(radar_s):
        return PeakScore(len(reference_s), len(reference_s), None)
    period_s = float(np.median(np.diff(reference_s)))
    offsets_s = radar_s - _commonest_delay_s(radar_s, reference_s, period_s)
    cycles = np.searchsorted((reference_s[:-1] + reference_s[1:]) / 2, offsets_s)
    errors_s = offsets_s - reference_s[cycles]
    inside = np.abs(errors_s) < period_s
    inside &= (offsets_s > reference_s[0] - period_s / 2) & (offsets_s < reference_s[-1] + period_s / 2)
    cycles, errors_s = cycles[inside], errors_s[inside]
    nearest_first = np.argsort(np.abs(errors_s))
    paired_s = errors_s[nearest_first[np.unique(cycles[nearest_first], return_index=True)[1]]]
    missed = len(reference_s) + len(errors_s) - 2 * len(paired_s)
    return PeakScore(len(reference_s), missed, 1000 * float(paired_s.std(ddof=1)) if len(paired_s) > 1 else None)


def pool_scores(scores: Sequence[PeakScore]) -> PeakScore:
    """Several recordings as the paper's Table 1 joins them: peaks are summed and spreads averaged."""
    spreads_ms = [score.spread_ms for score in scores if score.spread_ms is not None]
    return PeakScore(
        sum(score.reference_beats for score in scores),
        sum(score.missed_peaks for score in scores),
        float(np.mean(spreads_ms)) if spreads_ms else None,
    )


def rank_filters(scores: Mapping[str, PeakScore]) -> list[str]:
    """The names, fewest missed peaks first; the smaller spread breaks a tie."""

    def badness(name: str) -> tuple[int, float]:
        spread_ms = scores[name].spread_ms
        return scores[name].missed_peaks, math.inf if spread_ms is None else spread_ms

    return sorted(scores, key=badness)


def _commonest_delay_s(radar_s: Samples, reference_s: Samples, period_s: float) -> float:
    # From a quarter of a cycle before the R peak, since a reference may be aligned to the radar's own beats.
    earliest_s = -period_s / 4
    before = np.maximum(np.searchsorted(reference_s, radar_s - earliest_s) - 1, 0)
    counts, edges_s = np.histogram(radar_s - reference_s[before], _DELAY_BINS, (earliest_s, earliest_s + period_s))
    best = np.convolve(counts, np.hanning(9), "same").argmax()
    return float(edges_s[best : best + 2].mean())
