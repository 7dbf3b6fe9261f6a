"""Pan's three frequency estimators. Each gives one frequency in Hz for every window end, a sample index."""

import math

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_host.common.arrays import Indices
from underbeat_host.lab.methods.stages.demodulation import arcsine_phase

Band = tuple[float, float]

_LENGTH_VARIATION = 0.1


def fft_twv(pulse: Samples, rate_hz: float, ends: Indices, length: int, band_hz: Band) -> Samples:
    """The frequency of the tallest FFT bin among all window lengths."""
    return _best_windows(pulse, rate_hz, ends, length, band_hz)[1]


def ftpr(pulse: Samples, rate_hz: float, ends: Indices, length: int, band_hz: Band) -> Samples:
    """Frequency-time phase regression on windows of one length."""
    return np.array([_phase_slope_hz(pulse[max(0, end - length) : end], rate_hz, band_hz) for end in ends])


def ftpr_twv(pulse: Samples, rate_hz: float, ends: Indices, length: int, band_hz: Band) -> Samples:
    """Phase regression on the window whose length gives the tallest FFT bin."""
    lengths, _ = _best_windows(pulse, rate_hz, ends, length, band_hz)
    windows = (pulse[max(0, end - best) : end] for end, best in zip(ends, lengths, strict=True))
    return np.array([_phase_slope_hz(window, rate_hz, band_hz) for window in windows])


def _bins_in_band(length: int, rate_hz: float, band_hz: Band) -> Indices:
    return np.arange(math.ceil(band_hz[0] * length / rate_hz), math.floor(band_hz[1] * length / rate_hz) + 1)


def _best_windows(pulse: Samples, rate_hz: float, ends: Indices, length: int, band_hz: Band) -> tuple[Indices, Samples]:
    variation = math.ceil(_LENGTH_VARIATION * length) - 1
    tallest, lengths, frequencies_hz = np.zeros(len(ends)), np.full(len(ends), length), np.full(len(ends), np.nan)
    for trial in range(length - variation, length + variation + 1):
        rows = np.flatnonzero(ends >= trial)
        bins = _bins_in_band(trial, rate_hz, band_hz)
        heights = np.abs(np.fft.rfft(pulse[ends[rows, None] - trial + np.arange(trial)])[:, bins]) / trial
        taller = heights.max(axis=1) > tallest[rows]
        rows, heights = rows[taller], heights[taller]
        tallest[rows], lengths[rows] = heights.max(axis=1), trial
        frequencies_hz[rows] = bins[heights.argmax(axis=1)] * rate_hz / trial
    return lengths, frequencies_hz


def _phase_slope_hz(window: Samples, rate_hz: float, band_hz: Band) -> float:
    spectrum = np.fft.fft(window * np.hamming(len(window)))
    bins = _bins_in_band(len(window), rate_hz, band_hz)
    peak = bins[np.abs(spectrum[bins]).argmax()]
    kept = np.zeros_like(spectrum)
    kept[peak - 1 : peak + 2] = spectrum[peak - 1 : peak + 2]
    time_s = (np.arange(len(window)) - (len(window) - 1) / 2) / rate_hz
    return float(time_s @ arcsine_phase(np.fft.ifft(kept)) / (time_s @ time_s) / (2 * np.pi))
