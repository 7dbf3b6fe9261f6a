"""Linear filters. None adds a delay."""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import interpolate, signal

from underbeat_edge.pipeline import Samples


def resample(values: Samples, from_hz: float, to_hz: float) -> Samples:
    """The same waveform at another rate, from the same first instant. The ratio may be any number."""
    if from_hz == to_hz:
        return values
    if to_hz < from_hz:
        values = signal.sosfiltfilt(signal.butter(8, 0.42 * to_hz, fs=from_hz, output="sos"), values, axis=0)
    positions = np.arange(math.floor(len(values) * to_hz / from_hz + 1e-9)) * from_hz / to_hz
    spline = interpolate.CubicSpline(np.arange(len(values)), values)
    return np.asarray(spline(np.minimum(positions, len(values) - 1)))


def butterworth(values: Samples, rate_hz: float, band_hz: tuple[float, float], prototype_order: int) -> Samples:
    """A band-pass with twice `prototype_order` poles, run both ways."""
    sections = signal.butter(prototype_order, band_hz, "bandpass", fs=rate_hz, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, values, padlen=min(len(values) - 1, round(8 * rate_hz))))


def fir_band_pass(values: Samples, rate_hz: float, band_hz: tuple[float, float], order: int) -> Samples:
    """A Hamming-window band-pass, run once with its delay taken out."""
    taps = signal.firwin(order + 1, band_hz, pass_zero=False, fs=rate_hz)
    # So short a filter passes some DC, which would hide the zero crossings.
    padded = np.pad(values - values.mean(), (order // 2, order - order // 2), "reflect", reflect_type="odd")
    return np.convolve(padded, taps, "valid")


def differentiate(values: Samples) -> Samples:
    """Pan's equation 7: first differences, led by a zero."""
    return np.diff(values, prepend=values[0])


def singular_vectors(values: Samples, length: int) -> Samples:
    """The right singular vectors of the trajectory matrix, as rows, strongest first (Iwata's equations 7 to 9)."""
    trajectory = np.ascontiguousarray(sliding_window_view(values - values.mean(), length))
    return np.asarray(np.linalg.eigh(trajectory.T @ trajectory)[1].T[::-1])


def matched_filter(values: Samples, template: Samples) -> Samples:
    """Correlation with a template, which peaks where the template's middle fits."""
    return np.asarray(signal.correlate(values, template, mode="same"))


def by_segments(values: Samples, length: int, process: Callable[[Samples], Samples]) -> Samples:
    """Process segments that overlap by at least half, and cross-fade the results."""
    length = min(length, len(values))
    fade = np.hanning(length + 2)[1:-1]
    total, weight = np.zeros(len(values)), np.zeros(len(values))
    for start in np.linspace(0, len(values) - length, math.ceil(2 * len(values) / length) - 1).round().astype(int):
        total[start : start + length] += fade * process(values[start : start + length])
        weight[start : start + length] += fade
    return total / weight
