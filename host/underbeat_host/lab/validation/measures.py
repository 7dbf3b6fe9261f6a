"""Figures of agreement, for one recording or pooled over many. The field names are the keys of the JSON result.

A share runs from 0 to 1, an error is radar minus reference, and what cannot be worked out is None.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.alignment.clocks import Basis
from underbeat_host.lab.alignment.track import SILENCES
from underbeat_host.lab.validation.comparison import Comparison, HrvWindow

LIMITS_OF_AGREEMENT_SD = 1.96
_ROUNDING = 1e-9  # an error of exactly the limit is within it


@dataclass(frozen=True, slots=True, kw_only=True)
class RateAgreement:
    """How well the radar's heart or breathing rate agrees with the reference, second by second.

    Rates are in beats or breaths a minute, an error is radar minus reference, and shares run from 0 to 1. A figure is
    None if there are too few seconds for it.

    Attributes:
        scored_seconds: The seconds in which the reference has a rate.
        compared_seconds: Those of them in which the radar gave one too. Their share is `coverage`.
        mae_bpm: The mean absolute error.
        rmse_bpm: The root mean square error.
        relative_error: The mean of the absolute error divided by the reference's rate.
        within_2_percent: The share of compared seconds within 2 %, which Pan et al. (2022) call accuracy.
        within_5_bpm: The share that is at most 5 a minute off.
        over_10_bpm: The share that is more than 10 a minute off.
        p95_error_bpm: The 95th percentile of the absolute error.
        correlation: Pearson's correlation of the two rates.
        bias_bpm: The mean signed error. `lower_limit_bpm` and `upper_limit_bpm` are the Bland-Altman limits about it.

    Example:
        >>> from underbeat_host import api
        >>> bed = api.simulate("adult", duration_s=60)
        >>> result = api.validate(bed.recording, bed.ecg(), offset_s=0, clock_ratio=1)
        >>> result.heart_rate.scored_seconds
        41
    """

    scored_seconds: int
    compared_seconds: int
    coverage: float | None
    mae_bpm: float | None = None
    rmse_bpm: float | None = None
    relative_error: float | None = None
    within_2_percent: float | None = None
    within_5_bpm: float | None = None
    over_10_bpm: float | None = None
    p95_error_bpm: float | None = None
    correlation: float | None = None
    bias_bpm: float | None = None
    lower_limit_bpm: float | None = None
    upper_limit_bpm: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class BeatAgreement:
    """How well the radar's beats and intervals agree with the reference's.

    Beats pair one to one within 150 ms, after the radar's delay is taken out. Shares run from 0 to 1.

    Attributes:
        reference_beats: The reference's beats. Each is either `paired` or `missed`.
        radar_beats: The radar's beats. Each is either `paired` or `extra`.
        f1: The F1 score of that pairing.
        compared_intervals: Every interval that the radar gave, whether or not its beat paired.
        interval_coverage: The share of `normal_intervals` for which the radar gave an interval.
        interval_rmse_ms: The root mean square error of the compared intervals.
        interval_median_error_ms: Their median absolute error.
        interval_relative_error: The mean of their absolute error divided by their true length.
        r_to_radar_mean_ms: The mean delay from R peak to radar beat. It is None unless the offset was given, because
            a fitted offset includes it.
        r_to_radar_sd_ms: The standard deviation of that delay.
        normal_intervals: The reference's normal-to-normal intervals.
        abnormal_intervals_given: The compared intervals that belong to ectopic beats, pauses or fibrillation.

    Example:
        >>> from underbeat_host import api
        >>> bed = api.simulate("adult", duration_s=60)
        >>> result = api.validate(bed.recording, bed.ecg(), offset_s=0, clock_ratio=1)
        >>> result.beats.paired + result.beats.missed == result.beats.reference_beats
        True
    """

    reference_beats: int
    radar_beats: int
    paired: int
    missed: int
    extra: int
    f1: float | None
    compared_intervals: int
    interval_coverage: float | None
    interval_rmse_ms: float | None
    interval_median_error_ms: float | None
    interval_relative_error: float | None
    r_to_radar_mean_ms: float | None
    r_to_radar_sd_ms: float | None
    normal_intervals: int = 0
    abnormal_intervals_given: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class HrvAgreement:
    """One measure of heart-rate variability, from the normal-to-normal intervals of both sides.

    `radar`, `reference` and `mae` (the mean absolute error) are in the measure's own unit. They are means over the
    5-minute `windows` in which both sides have the measure. With no such window, each side gives its own mean.

    Example:
        >>> from underbeat_host import api
        >>> bed = api.simulate("adult", duration_s=60)
        >>> result = api.validate(bed.recording, bed.ecg(), offset_s=0, clock_ratio=1)
        >>> result.hrv["rmssd_ms"].reference > 0
        True
    """

    windows: int
    radar: float | None
    reference: float | None
    mae: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Measures:
    heart_rate: RateAgreement
    silent_seconds: dict[str, int]  # the scored seconds without a compared rate, by reason
    beats: BeatAgreement | None  # None without reference beats
    hrv: dict[str, HrvAgreement]  # by sdnn_ms, rmssd_ms, pnn50_percent and lf_hf
    breathing_rate: RateAgreement | None  # None without a belt


def measure(comparisons: Sequence[Comparison]) -> Measures:
    """Pool every second and every beat.

    The seconds of a recording that could not be aligned count as not covered, or the worst recordings would drop out.
    """
    aligned = [each for each in comparisons if each.alignment.basis is not Basis.REFUSED]
    refused_s = sum(int(each.warmed_up.sum()) for each in comparisons if each.alignment.basis is Basis.REFUSED)
    pairs = [each.rate_pairs() for each in aligned]
    silences = [each.track.silence[each.scored & np.isnan(each.track.heart_rate_bpm)] for each in aligned]
    silent_s = {name: sum(int((part == code).sum()) for part in silences) for code, name in enumerate(SILENCES)}
    silent_s["unaligned"] = refused_s
    belts = [(each, each.warmed_up) for each in aligned if each.reference.breath_times_s is not None]
    windows = [window for each in aligned for window in each.hrv]
    return Measures(
        heart_rate=rate_agreement(
            _join([ours for ours, _ in pairs]), _join([theirs for _, theirs in pairs]), refused_s if aligned else 0
        ),
        silent_seconds={name: seconds for name, seconds in silent_s.items() if seconds},
        beats=_beat_agreement(aligned),
        hrv={name: _hrv_agreement(windows, name) for name in ("sdnn_ms", "rmssd_ms", "pnn50_percent", "lf_hf")},
        breathing_rate=rate_agreement(
            _join([each.track.breathing_rate_bpm[chosen] for each, chosen in belts]),
            _join([each.breathing_rate_bpm[chosen] for each, chosen in belts]),
        )
        if belts
        else None,
    )


def rate_agreement(radar_bpm: Floats, reference_bpm: Floats, further_seconds: int = 0) -> RateAgreement:
    """A second is scored where the reference is not NaN, and compared where the radar is not either."""
    scored = int(np.isfinite(reference_bpm).sum()) + further_seconds
    both = np.isfinite(radar_bpm) & np.isfinite(reference_bpm)
    ours, theirs = radar_bpm[both], reference_bpm[both]
    if not len(ours):
        return RateAgreement(scored_seconds=scored, compared_seconds=0, coverage=0.0 if scored else None)
    error = ours - theirs
    bias = float(error.mean())
    reach = LIMITS_OF_AGREEMENT_SD * float(error.std(ddof=1)) if len(error) > 1 else None
    varies = min(np.ptp(ours), np.ptp(theirs)) > _ROUNDING
    return RateAgreement(
        scored_seconds=scored,
        compared_seconds=len(error),
        coverage=len(error) / scored,
        mae_bpm=_mean(abs(error)),
        rmse_bpm=_rms(error),
        relative_error=_mean(abs(error) / theirs),
        within_2_percent=float(np.mean(abs(error) <= 0.02 * theirs + _ROUNDING)),
        within_5_bpm=float(np.mean(abs(error) <= 5 + _ROUNDING)),
        over_10_bpm=float(np.mean(abs(error) > 10 + _ROUNDING)),
        p95_error_bpm=float(np.percentile(abs(error), 95)),
        correlation=float(np.corrcoef(ours, theirs)[0, 1]) if varies else None,
        bias_bpm=bias,
        lower_limit_bpm=None if reach is None else bias - reach,
        upper_limit_bpm=None if reach is None else bias + reach,
    )


def delays_ms(comparisons: Sequence[Comparison]) -> tuple[Floats, bool]:
    """Every pair's delay, and whether the mean is known. If it is not, each recording's own mean is taken out."""
    found = [(each.beats.delays_ms, each.alignment.basis) for each in comparisons if each.beats]
    known = all(basis is Basis.GIVEN for _, basis in found)
    return _join([values if known else values - values.mean() for values, _ in found if len(values)]), known


def _beat_agreement(comparisons: Sequence[Comparison]) -> BeatAgreement | None:
    beats = [each.beats for each in comparisons if each.beats]
    if not beats:
        return None
    delays, mean_known = delays_ms(comparisons)
    true_count, radar_count = sum(b.reference_beats for b in beats), sum(b.radar_beats for b in beats)
    true_ms = _join([b.true_intervals_ms for b in beats])
    error_ms = _join([b.radar_intervals_ms for b in beats]) - true_ms
    owed_intervals, given_intervals = sum(b.normal_intervals for b in beats), sum(int(b.is_normal.sum()) for b in beats)
    return BeatAgreement(
        reference_beats=true_count,
        radar_beats=radar_count,
        paired=len(delays),
        missed=true_count - len(delays),
        extra=radar_count - len(delays),
        f1=2 * len(delays) / (true_count + radar_count) if true_count + radar_count else None,
        compared_intervals=len(error_ms),
        interval_coverage=min(given_intervals / owed_intervals, 1.0) if owed_intervals else None,
        interval_rmse_ms=_rms(error_ms),
        interval_median_error_ms=float(np.median(abs(error_ms))) if len(error_ms) else None,
        interval_relative_error=_mean(abs(error_ms) / true_ms),
        r_to_radar_mean_ms=_mean(delays) if mean_known else None,
        r_to_radar_sd_ms=float(delays.std(ddof=1)) if len(delays) > 1 else None,
        normal_intervals=owed_intervals,
        abnormal_intervals_given=len(error_ms) - given_intervals,
    )


def _hrv_agreement(windows: Sequence[HrvWindow], name: str) -> HrvAgreement:
    values = [[getattr(side, name) if side else None for side in (each.radar, each.reference)] for each in windows]
    table = np.array(values, dtype=np.float64).reshape(-1, 2)
    both = np.isfinite(table).all(axis=1)
    ours, theirs = (column[np.isfinite(column)] for column in (table[both] if both.any() else table).T)
    error = table[both, 0] - table[both, 1]
    return HrvAgreement(windows=len(error), radar=_mean(ours), reference=_mean(theirs), mae=_mean(abs(error)))


def _join(parts: Sequence[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *parts])


def _mean(values: Floats) -> float | None:
    return float(values.mean()) if len(values) else None


def _rms(values: Floats) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None
