"""Beat times from the heart sounds of a short recording, found with hindsight. They are never scored as reports.

A node reports a beat only when it is sure of it at once, which in half a minute can leave too few to go by.
"""

import numpy as np
from scipy import ndimage, signal

from underbeat_host.common.arrays import Floats, Indices
from underbeat_host.lab.reference.waveforms import cut, peak_positions

MAX_DURATION_S = 300  # a longer recording has enough reported beats
_RATE_HZ = 200
_BANDS_HZ = ((6, 14), (12, 28), (24, 50), (45, 90))
_STIFFNESS = 40.0  # the cost of an interval, for the square of its logarithm against the usual one
_ROUNDS = 4


def bands_within(sample_rate_hz: float) -> list[tuple[int, int]]:
    """The bands of heart sounds that a sample rate can hold."""
    return [band for band in _BANDS_HZ if band[1] < sample_rate_hz / 2]


def find_heart_sounds(samples: Floats, sample_rate_hz: float, usual_interval_s: float) -> Floats:
    """The times of the loudest sound of each beat, in I/Q or phase.

    Only the usual interval comes from the reference, so any finer agreement with it is evidence.
    """
    bands_hz = bands_within(sample_rate_hz)
    known = np.isfinite(samples).reshape(len(samples), -1).all(axis=1)
    if not bands_hz or known.sum() < 10 * sample_rate_hz:
        return np.empty(0)
    values = samples[known] @ np.array([1, 1j]) if samples.ndim == 2 else np.unwrap(samples[known])
    values = np.interp(np.arange(len(samples)), np.flatnonzero(known), values - values.mean())
    up, down = int(np.ceil(_RATE_HZ / sample_rate_hz)), max(int(sample_rate_hz / _RATE_HZ), 1)
    values, rate_hz = signal.resample_poly(values, up, down, padtype="line"), sample_rate_hz * up / down
    loudness = [_loudness(values, rate_hz, band) for band in bands_hz]

    period = usual_interval_s * rate_hz
    before, after = round(0.2 * period), round(0.6 * period)
    score = np.sum(loudness, axis=0)
    for _ in range(_ROUNDS):
        beats = _follow(score, period)
        templates = [cut(band, beats, before, after).mean(axis=0) for band in loudness]
        # The slope of a sound tells its time; its level would only blur the peak.
        templates = [each - ndimage.gaussian_filter1d(each, 0.08 * rate_hz) for each in templates]
        padded = (np.pad(band, (before, after)) for band in loudness)
        score = np.sum([np.correlate(a, b, "valid") for a, b in zip(padded, templates, strict=True)], axis=0)
    beats = _follow(score, period)
    loudest = cut(np.sum(loudness, axis=0), beats, round(period / 2), round(period / 2)).mean(axis=0).argmax()
    return np.asarray((peak_positions(score, beats) + loudest - round(period / 2)) / rate_hz)


def _loudness(values: Floats, rate_hz: float, band_hz: tuple[int, int]) -> Floats:
    """The logarithm of a band's envelope against its running median, clipped so that a jolt counts as one sound."""
    passed = signal.sosfiltfilt(signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos"), values)
    power = abs(signal.hilbert(passed.real)) ** 2 + abs(signal.hilbert(passed.imag)) ** 2
    level = np.log(ndimage.gaussian_filter1d(power, 0.01 * rate_hz) + 1e-30) / 2
    return np.asarray(np.clip(level - ndimage.median_filter(level, round(1.5 * rate_hz)), -1, 1.5))


def _follow(score: Floats, period: float) -> Indices:
    """The chain of peaks with the most score for the least strain on the period, by dynamic programming."""
    peaks, _ = signal.find_peaks(score)
    if not len(peaks):
        return np.zeros(1, np.intp)
    total = (score[peaks] - score.mean()) / score.std()
    previous = np.full(len(peaks), -1)
    firsts, afters = np.searchsorted(peaks, [peaks - 1.7 * period, peaks - 0.55 * period])
    for index, (first, after) in enumerate(zip(firsts, afters, strict=True)):
        if after > first:
            options = total[first:after] - _STIFFNESS * np.log((peaks[index] - peaks[first:after]) / period) ** 2
            previous[index] = first + options.argmax()
            total[index] += options.max()
    chain = [int(total.argmax())]
    while previous[chain[-1]] >= 0:
        chain.append(int(previous[chain[-1]]))
    return np.asarray(peaks[chain[::-1]])
