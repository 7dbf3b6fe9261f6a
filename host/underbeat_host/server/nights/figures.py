"""A night's figures from its minutes, each with its coverage."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from underbeat_host.common.arrays import Flags, Floats
from underbeat_host.common.hrv import MIN_COVERAGE, MIN_INTERVALS, WINDOW_S
from underbeat_host.server.nights.grid import Counts, Grid
from underbeat_host.server.nights.sleep import Sleep
from underbeat_host.server.nights.stays import Stays

_LEAST_RATES_IN_MINUTE = 20
_LEAST_MINUTES = 3
_LOWEST_OVER_MINUTES = 5
_LEAST_PAUSE_WATCH_S = 600
_LEAST_RHYTHM_WATCH_S = 60
_LEAST_LATENCY_COVERAGE = 0.8
# Stand-ins for a rate outside the range: they sort to the right end, and no median that they enter looks like a rate.
_TOO_SLOW_BPM, _TOO_FAST_BPM = -1e6, 1e9
_FASTEST_BPM = 1000


@dataclass(frozen=True, slots=True)
class Figure:
    """A value, or null if too little was measured, and its coverage: the share of the night measured, from 0 to 1."""

    value: float | None
    coverage: float


UNKNOWN = Figure(None, 0.0)


def bed_figures(grid: Grid, stays: Stays) -> dict[str, Figure]:
    """Time in bed, exits and restless time."""
    in_bed = stays.in_bed
    known_s = int(np.minimum(grid.known_s, 60)[stays.first : stays.after].sum())
    totals = {
        # Boots that overlap after a clock's step must not make a night longer than it was.
        "time_in_bed_s": min(int(grid.occupied_s[in_bed].sum()), 60 * int(in_bed.sum())),
        "exits": stays.exits,
        "restless_s": int(grid.moving_s[in_bed].sum()),
    }
    return {key: _figure(value if known_s else None, known_s, stays) for key, value in totals.items()}


def sleep_figures(grid: Grid, stays: Stays, sleep: Sleep | None) -> dict[str, Figure]:
    """Time asleep, the time to fall asleep, and wakings."""
    if sleep is None:
        return dict.fromkeys(("time_asleep_s", "sleep_latency_s", "wakings"), UNKNOWN)
    known_s = 60 * int(sleep.known[stays.first : stays.after].sum())
    latency_s = None
    if stays.went_to_bed is not None and sleep.onset is not None:
        watched = sleep.known[stays.went_to_bed : sleep.onset + 1]
        latency_s = 60 * (len(watched) - 1) if watched.mean() >= _LEAST_LATENCY_COVERAGE else None
    return {
        "time_asleep_s": _figure(int(np.minimum(grid.occupied_s, 60)[sleep.asleep].sum()), known_s, stays),
        "sleep_latency_s": _figure(latency_s, known_s, stays),
        "wakings": _figure(sleep.wakings, known_s, stays),
    }


def heart_figures(grid: Grid, stays: Stays) -> dict[str, Figure]:
    """The heart's rates, and the time that it was irregular or outside the range."""
    in_bed, below_s, above_s = stays.in_bed, grid.below_range_s, grid.above_range_s
    rates_bpm = grid.heart_rate_bpm(_LEAST_RATES_IN_MINUTE)
    # Such a minute has no rate, but it is not missing either: left out, it would hide the night's extremes.
    for seconds, stand_in_bpm in ((below_s, _TOO_SLOW_BPM), (above_s, _TOO_FAST_BPM)):
        rates_bpm[(seconds >= _LEAST_RATES_IN_MINUTE) & (seconds > grid.heart_rate_count)] = stand_in_bpm
    rates_bpm[~in_bed] = np.nan
    followed_s = grid.heart_rate_count + below_s + above_s
    judged_s = int(np.minimum(grid.rhythm_count, np.maximum(followed_s, grid.irregular_s))[in_bed].sum())
    times_s = {"irregular_s": grid.irregular_s, "below_range_s": below_s, "above_range_s": above_s}
    return {
        "resting_heart_rate_bpm": _of_rates(_median(rates_bpm), rates_bpm, followed_s, stays),
        "lowest_heart_rate_bpm": _of_rates(_lowest(rates_bpm), rates_bpm, followed_s, stays),
    } | {
        key: _figure(int(seconds[in_bed].sum()) if judged_s >= _LEAST_RHYTHM_WATCH_S else None, judged_s, stays)
        for key, seconds in times_s.items()
    }


def breathing_figures(grid: Grid, stays: Stays) -> dict[str, Figure]:
    """The breathing rate, and pauses."""
    rates_bpm = np.where(stays.in_bed, grid.breathing_rate_bpm(_LEAST_RATES_IN_MINUTE), np.nan)
    # Rest in which nothing was followed could hide any number of pauses.
    followed = stays.in_bed & (grid.heart_rate_count + grid.breathing_rate_count + grid.pause_s > 0)
    watched_s = int(grid.resting_s[followed].sum())
    pauses = 3600 * int(grid.pause_count[followed].sum()) / watched_s if watched_s >= _LEAST_PAUSE_WATCH_S else None
    return {
        "breathing_rate_bpm": _of_rates(_median(rates_bpm), rates_bpm, grid.breathing_rate_count, stays),
        "pauses_per_hour": _figure(pauses, watched_s, stays),
    }


def variability_figures(grid: Grid, stays: Stays) -> dict[str, Figure]:
    """Medians over windows of five minutes."""
    sdnn_ms, filled_s = _sdnn_windows(grid, stays.in_bed)
    figures = {"sdnn_ms": _figure(_median(sdnn_ms), filled_s, stays)}
    for key, values in (("rmssd_ms", grid.rmssd_ms), ("lf_hf", grid.lf_hf)):
        given = stays.in_bed & np.isfinite(values) & (grid.interval_count > 0)
        figures[key] = _figure(_median(values[given]), int(grid.interval_sum_ms[given].sum()) / 1000, stays)
    return figures


def _figure(value: float | None, measured_s: float, stays: Stays) -> Figure:
    if value is None:
        return UNKNOWN
    return Figure(round(value, 2), round(min(measured_s / (60 * (stays.after - stays.first)), 1.0), 4))


def _of_rates(value: float | None, rates_bpm: Floats, seconds: Counts, stays: Stays) -> Figure:
    known = np.isfinite(rates_bpm)
    is_rate = value is not None and 0 < value < _FASTEST_BPM and known.sum() >= _LEAST_MINUTES
    return _figure(value if is_rate else None, int(seconds[known].sum()), stays)


def _median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def _lowest(rates_bpm: Floats) -> float | None:
    """The lowest median of the known minutes among five, so that one wrong minute does not set the night's record."""
    padded = np.pad(rates_bpm, (0, max(_LOWEST_OVER_MINUTES - len(rates_bpm), 0)), constant_values=np.nan)
    windows = np.sort(sliding_window_view(padded, _LOWEST_OVER_MINUTES))  # NaN sorts last
    counts = np.isfinite(windows).sum(axis=1)
    rows = np.flatnonzero(counts >= _LEAST_MINUTES)
    medians = (windows[rows, (counts[rows] - 1) // 2] + windows[rows, counts[rows] // 2]) / 2
    return float(medians.min()) if len(rows) else None


def _sdnn_windows(grid: Grid, in_bed: Flags) -> tuple[Floats, float]:
    """Each window's SDNN, for which sums suffice, and the seconds that all their intervals fill."""
    windows = np.arange(len(grid)) // (WINDOW_S // grid.step_s)
    count, sum_ms, square_sum_ms2 = (
        np.bincount(windows, values * in_bed)
        for values in (grid.interval_count, grid.interval_sum_ms, grid.interval_square_sum_ms2)
    )
    good = (count >= MIN_INTERVALS) & (sum_ms >= 1000 * MIN_COVERAGE * WINDOW_S)
    count, sum_ms, square_sum_ms2 = count[good], sum_ms[good], square_sum_ms2[good]
    return np.sqrt(np.maximum(square_sum_ms2 - sum_ms**2 / count, 0) / (count - 1)), float(sum_ms.sum()) / 1000
