"""Fit one clock to another from their beats: find runs of beats, join them into a line, and refine that."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.alignment.pairing import MIN_RUN_BEATS, RUN_GAP_S, local_lags_s, pair_beats, split_runs
from underbeat_host.lab.alignment.rhythm_search import MAX_DRIFT, Place, RhythmSearch
from underbeat_host.lab.reference.heart import HeartReference

_SLACK_S = 0.15  # between a run and the line; a new template marks another point of the heartbeat
_RUN_RATIO_SD = 0.0015
_POOR_RUN_SHARE = 0.3  # of runs, which match nowhere although the heart is the same
_USUAL_OFFSET_S = 3.0  # from the expected one: two devices started by hand
_ANCHORS = 12
_BLOCKS = 6


@dataclass(frozen=True, slots=True, kw_only=True)
class BeatFit:
    """The best line, radar time = `clock_ratio` * reference time + `offset_s`, whether or not it deserves belief."""

    offset_s: float
    clock_ratio: float
    offset_sd_s: float
    clock_ratio_sd: float
    matched_beats: int
    jitter_ms: float
    log_odds_same_heart: float  # against another heart
    confidence: float  # that it is the same heart, and this line rather than another


def fit_beats(
    beats_s: Floats, reference: HeartReference, expected_offset_s: float = 0.0, clock_ratio: float | None = None
) -> BeatFit | None:
    """None if the radar has no run of beats to go by."""
    runs = _choose_runs(beats_s, reference, expected_offset_s)
    search = RhythmSearch(reference, clock_ratio) if runs else None
    places = [place for run in runs if search for place in search.places(run, expected_offset_s)]
    if not places:
        return None
    range_s = reference.end_s - reference.start_s + float(np.ptp(beats_s))
    radar_s, reference_s, weights = np.array([(p.radar_s, p.reference_s, p.log_weight) for p in places]).T
    surprise = (radar_s - reference_s - expected_offset_s) / _USUAL_OFFSET_S
    alone = weights + np.log(0.5 / range_s + 0.5 / (np.pi * _USUAL_OFFSET_S * (1 + surprise**2)))
    ranked = np.argsort(alone)[::-1]
    anchors = ranked[:_ANCHORS]
    support, ratios = np.array([_join(places[k], places, reference, clock_ratio) for k in anchors]).T
    odds = alone[anchors] + support
    best, ratio = anchors[odds.argmax()], ratios[odds.argmax()]
    offset_s = radar_s[best] - ratio * reference_s[best]
    rivals = odds[abs(radar_s - ratio * reference_s - offset_s)[anchors] > 3 * _SLACK_S]
    confidence = float(np.exp(odds.max() - special.logsumexp([0, odds.max(), *rivals])))
    return _refine(beats_s, reference, offset_s, ratio, clock_ratio is None, float(odds.max()), confidence)


def _choose_runs(beats_s: Floats, reference: HeartReference, expected_offset_s: float) -> list[Floats]:
    """The fullest runs, spread over the recording so that some fall within the reference, and where it is expected."""
    runs = [beats_s[run] for run in split_runs(beats_s) if len(run) >= MIN_RUN_BEATS]
    wanted = int(np.clip(3 * np.ptp(beats_s) / (reference.end_s - reference.start_s), 8, 100)) if runs else 0
    if len(runs) <= wanted:
        return runs
    middles_s = np.array([run.mean() for run in runs]) - expected_offset_s
    expected = np.flatnonzero((middles_s > reference.start_s) & (middles_s < reference.end_s))
    groups = [*np.array_split(np.arange(len(runs)), wanted), *np.array_split(expected, 4)]
    return [runs[k] for k in sorted({max(group, key=lambda k: len(runs[k])) for group in groups if len(group)})]


def _join(
    anchor: Place, places: list[Place], reference: HeartReference, clock_ratio: float | None
) -> tuple[float, float]:
    """The evidence that the other runs add to the best line through a place, and that line's ratio."""
    others = [(p.radar_s, p.reference_s, p.log_weight) for p in places if p.radar_s != anchor.radar_s]
    if not others:
        return 0.0, anchor.clock_ratio
    radar_s, reference_s, weights = np.array(others).T
    apart_s = radar_s - anchor.radar_s
    ratios, costs = np.array([anchor.clock_ratio]), np.zeros(1)
    if clock_ratio is None:
        slopes = (reference_s - anchor.reference_s) / apart_s
        possible = abs(slopes - 1) < MAX_DRIFT
        through = 1 / slopes[possible]
        # A line drawn through a second place is one of many that could have been drawn.
        cost = np.minimum(np.log(_SLACK_S / abs(apart_s[possible]) / _RUN_RATIO_SD), 0)
        cost -= 2.5 * np.log1p(((through - anchor.clock_ratio) / _RUN_RATIO_SD) ** 2 / 4)
        ratios, costs = np.r_[ratios, through], np.r_[costs, cost]
    predicted_s = anchor.reference_s + apart_s / ratios[:, None]
    terms = weights - 0.5 * ((reference_s - predicted_s) / _SLACK_S) ** 2 - np.log(_SLACK_S * np.sqrt(2 * np.pi))
    firsts = np.flatnonzero(np.diff(radar_s, prepend=-np.inf))
    by_run = np.logaddexp(np.log(_POOR_RUN_SHARE), np.log1p(-_POOR_RUN_SHARE) + np.logaddexp.reduceat(terms, firsts, 1))
    inside = reference.covers(predicted_s[:, firsts], predicted_s[:, firsts])
    totals = costs + np.where(inside, by_run, np.maximum(by_run, 0)).sum(axis=1)
    return float(totals.max()), float(ratios[totals.argmax()])


def _refine(
    beats_s: Floats,
    reference: HeartReference,
    offset_s: float,
    ratio: float,
    free_ratio: bool,
    log_odds: float,
    confidence: float,
) -> BeatFit | None:
    """Weighted least squares over all pairs, in which each stretch between silences may have a lag of its own."""
    ratio_sd = 0.0
    for _ in range(4):
        mapped_s = ratio * reference.beat_times_s + offset_s
        lags_s = local_lags_s(beats_s, mapped_s, 0, 0.3)
        partner, paired = pair_beats(beats_s - lags_s, mapped_s)
        if paired.sum() < 3:
            return None
        x_s, miss_s = reference.beat_times_s[partner[paired]], (beats_s - mapped_s[partner])[paired]
        stretch = np.cumsum(np.r_[False, (np.diff(x_s) > RUN_GAP_S) | (abs(np.diff(lags_s[paired])) > 0.08)])
        centres_s = np.array([np.median(part) for part in np.split(miss_s, 1 + np.flatnonzero(np.diff(stretch)))])
        scatter_s = miss_s - centres_s[stretch]
        jitter_s = max(1.48 * float(np.median(abs(scatter_s))), 0.001)
        weight = 1 / (1 + (scatter_s / (3 * jitter_s)) ** 4)
        mean_x_s, mean_miss_s = (np.bincount(stretch, weight * v) / np.bincount(stretch, weight) for v in (x_s, miss_s))
        change = 0.0
        if free_ratio:
            within_s, between_s = x_s - mean_x_s[stretch], mean_x_s - mean_x_s.mean()
            # Neighbouring beats err alike, so count about every third as independent.
            weight /= 3 * jitter_s**2
            precision = weight @ within_s**2 + between_s @ between_s / _SLACK_S**2 + 1 / MAX_DRIFT**2
            change = float(((weight * within_s) @ miss_s + between_s @ mean_miss_s / _SLACK_S**2) / precision)
            ratio_sd = float(precision**-0.5)
        ratio += change
        offset_s += float(np.median(miss_s - change * x_s))
    # The lag also wanders slowly, which only the scatter of long blocks about the line shows.
    blocks = np.array([np.median(part, axis=0) for part in np.array_split(np.c_[x_s, miss_s], min(len(x_s), _BLOCKS))])
    wander_s = float(blocks[:, 1].std(ddof=2))
    if free_ratio:
        ratio_sd = max(ratio_sd, wander_s / float(np.linalg.norm(blocks[:, 0] - blocks[:, 0].mean())))
    level_sd_s = max(jitter_s * np.sqrt(3 / len(x_s)), wander_s / np.sqrt(len(blocks)))
    return BeatFit(
        offset_s=float(offset_s),
        clock_ratio=float(ratio),
        offset_sd_s=float(np.hypot(level_sd_s, ratio_sd * x_s.mean())),
        clock_ratio_sd=ratio_sd,
        matched_beats=len(x_s),
        jitter_ms=1000 * jitter_s,
        log_odds_same_heart=log_odds,
        confidence=confidence,
    )
