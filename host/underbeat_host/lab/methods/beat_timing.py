"""How exactly a front-end lets beats be timed at best: our wide-band extension of Gouveia's Wiener model.

The paper's 0.7-2 Hz signal blurs every beat, so by itself it would fail front-ends that can time beats well. Here a
Wiener filter from the reference's beats to chest acceleration gives the shape of one beat. Each beat is then found
again in the radar, near where the reference puts it, with a shape that was fitted to other beats.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from underbeat_edge.pipeline import Samples
from underbeat_host.lab.methods.gouveia import RATE_HZ
from underbeat_host.lab.methods.stages import filters
from underbeat_host.lab.methods.stages.peaks import interpolate_peaks
from underbeat_host.lab.methods.stages.wiener_filter import fit_wiener

_TAPS, _LEAD = 100, 30
_SEARCH = 12  # samples either way; noise alone then gives a median interval error near 70 ms
_SLOT_S = 300
_FOLD_S = 5  # stretches this long take turns to fit the shape and to be timed
_LEVEL_SAMPLES = 200
_LARGEST_STRETCH = 0.01


@dataclass(frozen=True, slots=True)
class View:
    """A band of chest acceleration, or its envelope, which outlasts the sign flips of an AC-coupled front-end."""

    band_hz: tuple[float, float]
    envelope: bool = False


_VIEWS = (View((0.8, 8)), View((2, 20)), View((8, 40)), View((4, 20), envelope=True), View((15, 45), envelope=True))


@dataclass(frozen=True, slots=True)
class BeatTiming:
    """The beats as one view of the radar times them."""

    view: View
    times_s: Samples  # one for each reference beat; NaN where the radar has no samples
    interval_errors_ms: Samples  # of the intervals whose two beats were timed

    @property
    def median_error_ms(self) -> float:
        return float(np.median(np.abs(self.interval_errors_ms))) if len(self.interval_errors_ms) else np.inf


def best_timing(motion: Samples, beats_s: Samples, highest_hz: float) -> BeatTiming:
    """The timing in the best view that starts well under `highest_hz`, for motion at 100 Hz with NaN for gaps."""
    timings = [_timing(motion, beats_s, view) for view in _VIEWS if 2 * view.band_hz[0] < highest_hz]
    return min(timings, key=lambda timing: timing.median_error_ms)


def sharpest_stretch(motion: Samples, beats_s: Samples) -> float:
    """The factor on the beats' times, about the recording's middle, that makes the mean beat sharpest.

    Clocks fitted to a minute of beats can be 0.1 s apart by its end, which smears any shape. The work grows with the
    square of the length, and long recordings do not need it.
    """
    views = np.pad([_levelled(motion, view) for view in _VIEWS], ((0, 0), (_LEAD, _TAPS)))
    cuts, middle = sliding_window_view(views, _TAPS, axis=1), len(motion) / 2
    steps = math.ceil(_LARGEST_STRETCH * 2 * middle)  # each moves the ends by half a sample
    stretches = 1 + np.arange(-steps, steps + 1) / (2 * middle)
    starts = np.round(middle + stretches[:, None] * (beats_s * RATE_HZ - middle)).astype(np.intp)
    starts = starts[:, ((starts >= 0) & (starts < len(motion))).all(axis=0)]
    return float(stretches[np.argmax([np.sum(cuts[:, row].sum(axis=1) ** 2) for row in starts])])


def pulse_train(beats_s: Samples, length: int) -> Samples:
    """A unit impulse at 100 Hz for each beat, band-limited so that it keeps its time between samples."""
    positions = beats_s[:, None] * RATE_HZ
    indices = np.round(positions).astype(np.intp) + np.arange(-6, 7)
    inside = (indices >= 0) & (indices < length)
    kernel = np.sinc(indices - positions) * np.sinc((indices - positions) / 7)
    return np.bincount(indices[inside], kernel[inside], length).astype(np.float64)


def _levelled(motion: Samples, view: View) -> Samples:
    known = np.isfinite(motion)
    bridged = np.interp(np.arange(len(motion)), np.flatnonzero(known), motion[known])
    acceleration = filters.butterworth(np.gradient(np.gradient(bridged)), RATE_HZ, view.band_hz, prototype_order=2)
    if view.envelope:
        acceleration = filters.butterworth(np.abs(signal.hilbert(acceleration)), RATE_HZ, (0.8, 15), prototype_order=2)
    # Levelled, so that a movement weighs no more in the fit than a quiet stretch.
    level = ndimage.uniform_filter1d(np.abs(acceleration), _LEVEL_SAMPLES)
    return np.asarray(np.divide(acceleration, level, out=np.zeros(len(motion)), where=known & (level > 0)))


def _timing(motion: Samples, beats_s: Samples, view: View) -> BeatTiming:
    levelled = _levelled(motion, view)
    times_s = np.full(len(beats_s), np.nan)
    for slot in np.array_split(np.arange(len(motion)), max(1, round(len(motion) / RATE_HZ / _SLOT_S))):
        start_s = slot[0] / RATE_HZ
        inside = np.flatnonzero((beats_s >= start_s) & (beats_s <= slot[-1] / RATE_HZ))
        times_s[inside] = start_s + _retime(levelled[slot], beats_s[inside] - start_s)
    near_gap = ndimage.maximum_filter1d(np.isnan(motion), _TAPS)
    times_s[near_gap.take((beats_s * RATE_HZ).astype(np.intp), mode="clip")] = np.nan
    errors_ms = 1000 * np.diff(times_s - beats_s)
    return BeatTiming(view, times_s, errors_ms[np.isfinite(errors_ms)])


def _retime(levelled: Samples, beats_s: Samples) -> Samples:
    times_s = np.full(len(beats_s), np.nan)
    positions = np.round(beats_s * RATE_HZ).astype(np.intp)
    whole = (positions > _LEAD + _SEARCH) & (positions < len(levelled) - _TAPS)
    odd = beats_s // _FOLD_S % 2 == 1
    for timed in (odd, ~odd):
        shape = fit_wiener(pulse_train(beats_s[~timed], len(levelled)), levelled, _TAPS, _LEAD).taps
        if not shape.any():
            continue
        likeness = np.correlate(np.pad(levelled, (_LEAD, _TAPS - _LEAD - 1)), shape)
        near = positions[timed & whole, None] + np.arange(-_SEARCH, _SEARCH + 1)
        best = near[np.arange(len(near)), likeness[near].argmax(axis=1)]
        times_s[timed & whole] = interpolate_peaks(likeness, best) / RATE_HZ
    return times_s
