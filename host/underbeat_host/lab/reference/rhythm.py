"""What the timing of beats says about them."""

import numpy as np
from scipy import ndimage

from underbeat_host.common.arrays import Flags, Floats

_MISSED_BEAT = 1.6  # times the longer intervals nearby; the pause after an early beat is shorter
_SPLIT = 1.15  # two intervals together, against the usual one
_EARLY, _LATE = 0.82, 1.3  # times the usual interval
_ABRUPT = 0.15  # breathing changes an interval by less than this from one beat to the next
_CHAOS_BEATS = 41
_CHAOS_OUTLIER_SHARE = 0.12
_CHAOS_STEP = 0.07  # of the usual interval
_STEADY_STEP = 0.1


def usual_intervals(intervals: Floats) -> Floats:
    """For each interval, the median of those around it."""
    return np.asarray(ndimage.median_filter(intervals, 15, mode="mirror"))


def longer_intervals(intervals: Floats) -> Floats:
    """For each interval, a long one of those around it. In bigeminy, the median may be the short one."""
    return np.asarray(ndimage.percentile_filter(intervals, 70, 21, mode="mirror"))


def suspect_spans_s(beats_s: Floats) -> Floats:
    """Spans that look like a detector's mistake: an interval with a beat missed, or one that a false beat splits."""
    intervals_s = np.diff(beats_s)
    usual_s = usual_intervals(intervals_s)
    # An irregular heart makes such intervals by itself.
    steady = (
        ndimage.median_filter(abs(intervals_s - np.roll(intervals_s, 1)), 31, mode="mirror") < _STEADY_STEP * usual_s
    )
    missed = intervals_s > np.where(steady, _MISSED_BEAT, 1.5 * _MISSED_BEAT) * longer_intervals(intervals_s)
    split = steady[1:] & (beats_s[2:] - beats_s[:-2] < _SPLIT * usual_s[1:])
    return inside(np.r_[np.c_[beats_s[:-1], beats_s[1:]][missed], np.c_[beats_s[:-2], beats_s[2:]][split]])


def inside(spans_s: Floats) -> Floats:
    """Spans from one good beat to another, narrowed so that they leave those two beats alone."""
    margin_s = np.minimum(0.05, np.diff(spans_s) / 4)
    return np.asarray(spans_s + margin_s * np.array([1, -1]))


def normal_intervals(intervals: Floats, normal_beats: Flags) -> Flags:
    """Whether the interval that ends at each beat is normal-to-normal (NN). Unknown intervals are NaN.

    It is not if it touches an early beat or one known to be ectopic, if it is a pause, or if the rhythm around it is
    as irregular as in atrial fibrillation.
    """
    result, known = np.zeros(len(intervals), bool), np.flatnonzero(np.isfinite(intervals))
    if len(known) < 2:
        return np.isfinite(intervals)
    lengths = intervals[known]
    usual = usual_intervals(lengths)
    steps = np.diff(lengths) / usual[1:]
    rise_before, rise_after = np.r_[0, steps], np.r_[steps, 0]
    early = (lengths < _EARLY * usual) & (np.maximum(-rise_before, rise_after) > _ABRUPT)
    early |= (rise_before < -_ABRUPT) & (rise_after > 2 * _ABRUPT)
    late = (lengths > _LATE * usual) & (np.maximum(rise_before, -rise_after) > 2 * _ABRUPT)
    normal_beats = normal_beats.copy()
    normal_beats[known[early]] = False
    result[known] = ~late & (normal_beats & np.roll(normal_beats, 1))[known]
    result[known] &= ~_fibrillating(abs(rise_before), result[known], early | late)
    return result


def _fibrillating(steps: Floats, plain: Flags, outlying: Flags) -> Flags:
    """Early beats and pauses are frequent, and even the plain intervals between them keep changing."""

    def count_nearby(flags: Flags) -> Floats:
        return np.asarray(ndimage.uniform_filter1d(flags.astype(float), _CHAOS_BEATS, mode="mirror"))

    between_plain = plain & np.roll(plain, 1)
    restless = count_nearby(between_plain & (steps > _CHAOS_STEP)) >= 0.45 * count_nearby(between_plain) - 1e-9
    return np.asarray(count_nearby(restless & (count_nearby(outlying) > _CHAOS_OUTLIER_SHARE)) > 0.4)
