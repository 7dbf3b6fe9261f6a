"""The peaks of a PPG, and the breaths of a belt."""

import numpy as np
from scipy import ndimage, signal

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.reference.rhythm import suspect_spans_s
from underbeat_host.lab.reference.waveforms import (
    Detection,
    band_limit,
    cut,
    lean,
    likeness,
    peak_positions,
    spans_around,
    usual_height,
)

MIN_PPG_RATE_HZ = 20.0
_PPG_BAND_HZ = (0.5, 8.0)
_BELT_BAND_HZ = (0.05, 1.5)
_CLEAR_LIKENESS = 0.85


def find_ppg_peaks(samples: Floats, sample_rate_hz: float, blank_s: Floats) -> Detection:
    """The first top after each steep upstroke. Quick rises and narrow tops give the polarity."""
    pulse, rate_hz = band_limit(samples, sample_rate_hz, blank_s, _PPG_BAND_HZ, 100)
    slope, span = np.gradient(pulse), round(2 * rate_hz)
    flipped = lean(pulse, span) + lean(slope, span) < 0
    if flipped:
        pulse, slope = -pulse, -slope
    upstrokes, _ = signal.find_peaks(slope, height=0.45 * usual_height(slope, span) + 1e-12, distance=0.25 * rate_hz)
    peaks = upstrokes + (cut(slope, upstrokes, 0, round(0.4 * rate_hz)) <= 0).argmax(axis=1)
    peaks -= pulse[peaks - 1] > pulse[peaks]
    # A dicrotic wave can be steep too, but it closely follows a much taller top.
    dicrotic = (np.diff(peaks) < 0.5 * rate_hz) & (pulse[peaks[1:]] < 0.5 * pulse[peaks[:-1]])
    second_tops = 1 + np.flatnonzero(dicrotic | (np.diff(peaks) <= 0))
    upstrokes, peaks = np.delete(upstrokes, second_tops), np.delete(peaks, second_tops)
    if len(peaks) < 3:
        return Detection.of_noise()
    times_s = peak_positions(pulse, peaks) / rate_hz
    unclear = likeness(slope, upstrokes, round(0.25 * rate_hz), round(0.35 * rate_hz)) < _CLEAR_LIKENESS
    doubtful = ndimage.uniform_filter1d(unclear.astype(float), 7, mode="mirror") > 0.4
    # An early beat may send no pulse to the finger, so a PPG misses beats as a list does.
    doubts_s = {"noisy": spans_around(upstrokes / rate_hz, doubtful), "doubtful": suspect_spans_s(times_s)}
    return Detection(times_s, flipped, doubts_s)


def find_breaths(samples: Floats, sample_rate_hz: float, blank_s: Floats) -> Floats:
    """The time of the top of each breath."""
    chest, rate_hz = band_limit(samples, sample_rate_hz, blank_s, _BELT_BAND_HZ, 10)
    span = round(12 * rate_hz)
    depth = usual_height(chest, span) + usual_height(-chest, span)
    tops, _ = signal.find_peaks(chest, prominence=0.3 * depth + 1e-9, distance=0.6 * rate_hz, wlen=2 * span)
    return peak_positions(chest, tops) / rate_hz
