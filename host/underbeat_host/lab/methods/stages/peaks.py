"""Beat times from a pulse waveform."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from underbeat_edge.pipeline import Samples


def upright(pulse: Samples) -> Samples:
    """The pulse with its sharper side up."""
    return -pulse if np.mean((pulse - pulse.mean()) ** 3) < 0 else pulse


def period_s(pulse: Samples, rate_hz: float, band_hz: tuple[float, float]) -> float:
    """The lag in the band at which the pulse best repeats itself."""
    # Signs alone, so that a burst of movement counts for no more than its length.
    signs = np.sign(pulse - np.median(pulse))
    likeness = signal.correlate(signs, signs)[len(pulse) - 1 :]
    shortest, longest = math.floor(rate_hz / band_hz[1]), math.ceil(rate_hz / band_hz[0])
    candidates = likeness[shortest : longest + 1]
    # Two periods repeat about as well as one, so the first lag that nearly matches the best wins.
    peaks, _ = signal.find_peaks(candidates, height=0.8 * candidates.max())
    return float(shortest + (peaks[0] if len(peaks) else candidates.argmax())) / rate_hz


def peak_times_s(pulse: Samples, rate_hz: float, spacing_s: float) -> Samples:
    """The tallest peaks that lie at least `spacing_s` apart, as MATLAB's `findpeaks` chooses them."""
    peaks, _ = signal.find_peaks(pulse, distance=max(1.0, spacing_s * rate_hz))
    return interpolate_peaks(pulse, peaks) / rate_hz


def crossing_peak_times_s(pulse: Samples, rate_hz: float) -> Samples:
    """Gouveia's beats: the maximum between rising zero crossings, less those within half the mean interval."""
    crossings = np.flatnonzero((pulse[:-1] <= 0) & (pulse[1:] > 0)) + 1
    peaks = np.array([start + pulse[start:end].argmax() for start, end in pairwise(crossings)], dtype=np.intp)
    if len(peaks) > 1:
        only_peaks = np.zeros(len(pulse))
        only_peaks[peaks] = pulse[peaks]
        peaks, _ = signal.find_peaks(only_peaks, distance=max(1.0, np.diff(peaks).mean() / 2))
    return interpolate_peaks(pulse, peaks) / rate_hz


def interpolate_peaks(pulse: Samples, peaks: NDArray[np.intp]) -> Samples:
    """The top of a parabola through each peak and its neighbours, at most half a sample from the peak."""
    before, top, after = pulse[peaks - 1], pulse[peaks], pulse[peaks + 1]
    bend = before - 2 * top + after
    offsets = np.divide(before - after, 2 * bend, out=np.zeros(len(peaks)), where=bend < 0)
    return np.asarray(peaks + np.clip(offsets, -0.5, 0.5))
