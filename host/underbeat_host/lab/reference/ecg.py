"""R peaks of an ECG, by SleepECG's form of Pan and Tompkins (1985).

Around that detector: one polarity and one wave of the QRS for the whole recording, peaks placed between samples, and a
judgement of where the lead was too noisy to believe.
"""

import numpy as np
from scipy import ndimage, signal
from sleepecg import detect_heartbeats

from underbeat_host.common.arrays import Flags, Floats, Indices
from underbeat_host.lab.reference.waveforms import (
    Detection,
    band_limit,
    cut,
    lean,
    likeness,
    peak_positions,
    spans_around,
)

MIN_ECG_RATE_HZ = 75.0  # 80 Hz, on a slow clock
_BAND_HZ = (3.0, 40.0)
_WORKING_RATE_HZ = 240
_CHUNK_S, _OVERLAP_S = 60, 8  # the detector's thresholds start afresh in each chunk
_QRS_S = 0.06
_REFRACTORY_S = 0.2
_CLEAR_PROMINENCE = 7.0  # against the median magnitude; the peaks of noise reach about 4
_CLEAR_LIKENESS = 0.85


def find_r_peaks(samples: Floats, sample_rate_hz: float, blank_s: Floats) -> Detection:
    """Find the beats outside the spans `blank_s`. An inverted lead gives exactly the same times."""
    lead, rate_hz = band_limit(samples, sample_rate_hz, blank_s, _BAND_HZ, _WORKING_RATE_HZ)
    flipped = lean(lead, round(rate_hz)) < 0
    if flipped:
        lead *= -1
    sharp = abs(signal.sosfiltfilt(signal.butter(2, 8, "highpass", fs=rate_hz, output="sos"), lead))
    peaks = _detect(lead, sharp, rate_hz)
    if len(peaks) >= 3:
        peaks = _detect(_limited(lead, peaks, rate_hz), sharp, rate_hz)
    if len(peaks) < 3:
        return Detection(np.empty(0), False, np.array([[0, np.inf]]))

    reach = round(_QRS_S * rate_hz)
    peaks = _climb(lead, peaks, reach)
    usual = np.median(cut(lead, peaks[:: len(peaks) // 1000 + 1], reach, 0), axis=0)
    if -usual.min() > 0.5 * usual[-1]:  # no Q wave is so deep: this is the R wave, and the tallest was the S
        lead *= -1
        flipped = not flipped
        peaks = _climb(lead, peaks - reach + usual.argmin(), reach // 2)
    alike = likeness(lead, peaks, round(0.15 * rate_hz), round(0.2 * rate_hz))
    real = ~_spikes(peaks, alike)
    clear = _clear(sharp, peaks, alike, rate_hz)
    in_noise = ndimage.uniform_filter1d((~clear).astype(float), 7, mode="mirror") > 0.5
    in_noise |= _in_burst(sharp, peaks, rate_hz) & (alike < _CLEAR_LIKENESS)
    in_noise = ndimage.binary_propagation(in_noise, mask=in_noise | ~clear)
    in_noise = ndimage.binary_dilation(in_noise)  # the peak at the edge of noise may be its first jolt
    times_s = peak_positions(lead, peaks[real]) / rate_hz
    return Detection(times_s, flipped, spans_around(times_s, in_noise[real]))


def _detect(lead: Floats, sharp: Floats, rate_hz: float) -> Indices:
    chunk, overlap = round(_CHUNK_S * rate_hz), round(_OVERLAP_S * rate_hz)
    found = [np.empty(0, np.intp)]
    for first in range(0, len(lead), chunk):
        start = max(first - overlap, 0)
        piece = lead[start : first + chunk + overlap]
        if np.ptp(piece) > 1e-9:
            peaks = start + detect_heartbeats(_levelled(piece, rate_hz), rate_hz)
            found.append(peaks[(peaks >= first - rate_hz) & (peaks < first + chunk)])
    # In an irregular rhythm the detector searches back too eagerly, and settles on P waves and the skirts of a QRS.
    peaks = _climb(sharp, np.concatenate(found), round(_REFRACTORY_S * rate_hz))
    summits = np.zeros(len(sharp), np.float32)
    summits[peaks] = sharp[peaks]
    peaks, _ = signal.find_peaks(summits, distance=_REFRACTORY_S * rate_hz)
    return np.asarray(peaks[sharp[peaks] > 0.35 * ndimage.median_filter(sharp[peaks], 15, mode="mirror")])


def _levelled(piece: Floats, rate_hz: float) -> Floats:
    """Even out the height over seconds. After a burst of noise, the detector would not hear the beats again."""
    height = ndimage.uniform_filter1d(ndimage.maximum_filter1d(abs(piece), round(3 * rate_hz)), round(rate_hz))
    return np.asarray(piece / np.maximum(height, 1e-3 * height.max()))


def _limited(lead: Floats, peaks: Indices, rate_hz: float) -> Floats:
    """Turn down what is taller than the usual beat, or tall ectopic beats would lift the thresholds over the rest."""
    reach = round(_QRS_S * rate_hz)
    usual = ndimage.percentile_filter(abs(cut(lead, peaks, reach, reach)).max(axis=1), 40, 31, mode="mirror")
    excess = abs(lead)  # worked on in place, since each copy of a night takes 60 MB
    ndimage.maximum_filter1d(excess, 4 * reach, output=excess)
    excess /= np.repeat(1.2 * usual + 1e-12, np.diff(np.r_[0, peaks[1:], len(lead)]))
    ndimage.uniform_filter1d(np.clip(excess, 1, 4, out=excess), 2 * reach, output=excess)
    return np.asarray(np.divide(lead, excess, out=excess))


def _climb(lead: Floats, peaks: Indices, reach: int) -> Indices:
    return np.unique(np.clip(peaks - reach + cut(lead, peaks, reach, reach).argmax(axis=1), 0, len(lead) - 1))


def _clear(sharp: Floats, peaks: Indices, alike: Floats, rate_hz: float) -> Flags:
    """A beat is clear if it towers over its surroundings, as an ectopic one does, or has the usual shape."""
    reach = round(_QRS_S * rate_hz)
    height = cut(sharp, peaks, reach, reach).max(axis=1)
    coarse = sharp[::4]
    floor = np.median(cut(coarse, peaks // 4, round(rate_hz / 8), round(rate_hz / 8)), axis=1)
    prominence = height / (floor + 1e-12)
    return np.asarray((prominence > _CLEAR_PROMINENCE) | ((alike > _CLEAR_LIKENESS) & (prominence > 2.5)))


def _in_burst(sharp: Floats, peaks: Indices, rate_hz: float) -> Flags:
    """Whether noise on one side of a peak is tall enough to pass for beats, if only for a moment."""
    reach, side = round(_QRS_S * rate_hz), round(0.4 * rate_hz)
    usual = ndimage.median_filter(cut(sharp, peaks, reach, reach).max(axis=1), 31, mode="mirror")
    floor = np.maximum(*(np.median(cut(sharp, peaks, *span), axis=1) for span in ((side, 0), (0, side))))
    return np.asarray(floor > 0.25 * usual)


def _spikes(peaks: Indices, alike: Floats) -> Flags:
    """An oddly shaped peak that splits one ordinary interval in two is an electrode's pop rather than a beat."""
    intervals = np.diff(peaks)
    splits = np.zeros(len(peaks), bool)
    splits[1:-1] = intervals[:-1] + intervals[1:] < 1.3 * ndimage.median_filter(intervals, 15, mode="mirror")[1:]
    oddness = np.where(splits & (alike < 0.7), 1 - alike, 0)
    return np.asarray((oddness > 0) & (oddness == ndimage.maximum_filter1d(oddness, 3)))
