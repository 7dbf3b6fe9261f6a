"""The R peaks of an ECG, and the stretches in which they are in doubt.

Beats are chosen by their shape and by the rhythm. SleepECG's form of Pan and Tompkins (1985), which goes by adaptive
thresholds instead, gives a second opinion. Where the two differ and the shape does not settle it, nothing is believed.
"""

import numpy as np
from scipy import ndimage
from sleepecg import detect_heartbeats

from underbeat_host.common.arrays import Flags, Floats, nearest
from underbeat_host.lab.reference.ecg_waves import BAND_HZ, Waves, find_waves, without_slow_waves
from underbeat_host.lab.reference.rhythm import inside, longer_intervals, usual_intervals
from underbeat_host.lab.reference.waveforms import Detection, band_limit, peak_positions, spans_around

MIN_ECG_RATE_HZ = 75.0  # 80 Hz, on a slow clock
_WORKING_RATE_HZ = 240
_CHUNK_S, _OVERLAP_S = 60, 8  # the second detector's thresholds start afresh in each chunk
_SAME_BEAT_S = 0.15
_SHADOW_S = 0.34  # this close to a much stronger wave lie its P wave and its T wave
_NOISE_PROMINENCE, _CLEAR_PROMINENCE = 3.0, 8.0  # the peaks of steady noise reach the first
_STRONG, _FAINT = 0.5, 0.3  # summed over both bands, in which the usual beat has 1 each
_TALL = 0.7  # in the low band alone
_LONG_GAP, _SPLIT_GAP = 1.5, 1.2  # in usual intervals
_EVEN = 0.12  # of the usual interval


def find_r_peaks(samples: Floats, sample_rate_hz: float, blank_s: Floats) -> Detection:
    """Find the beats outside the spans `blank_s`. An inverted lead gives exactly the same times."""
    lead, rate_hz = band_limit(samples, sample_rate_hz, blank_s, BAND_HZ, _WORKING_RATE_HZ)
    qrs = without_slow_waves(lead, rate_hz)
    waves = find_waves(lead, qrs, rate_hz)
    if waves is None:
        return Detection.of_noise()
    times_s = peak_positions(abs(qrs), waves.peaks) / rate_hz
    shadowed = _shadowed(waves, times_s)
    possible = ~waves.is_pop & ~waves.is_t_wave & (waves.strength > _FAINT)
    familiar = (waves.usual_shape & (waves.prominence > _NOISE_PROMINENCE)) | (
        waves.recurs & (waves.strength > _STRONG)
    )
    clear = possible & familiar & ~shadowed
    if clear.sum() < 3:
        return Detection.of_noise()
    clear &= ~_intruders(waves, times_s, clear)
    chosen = _fill_gaps(waves, times_s, clear, possible)
    if chosen.sum() < 3:
        return Detection.of_noise()

    beats_s, second_opinion = times_s[chosen], _found_by_thresholds(qrs, times_s, rate_hz)
    passed_over = ~chosen & ~waves.is_t_wave & ~shadowed
    disputed = passed_over & possible & second_opinion
    noisy_s = [
        spans_around(beats_s, _in_noise(waves, chosen, clear)),
        _long_gaps_with(times_s[passed_over & (waves.strength > _STRONG)], beats_s),
    ]
    doubtful_s = [
        spans_around(beats_s, _unconfirmed(waves, beats_s, chosen, clear, second_opinion)),
        _long_gaps_with(times_s[disputed], beats_s),
        _long_gaps_with(times_s[disputed & ~waves.narrow & (waves.low > _TALL)], beats_s, longer_than=0),
    ]
    doubts_s = {"noisy": np.concatenate(noisy_s), "doubtful": np.concatenate(doubtful_s)}
    return Detection(beats_s, waves.flipped, doubts_s, normal=(waves.usual_shape | waves.narrow)[chosen])


def _shadowed(waves: Waves, times_s: Floats) -> Flags:
    close, high, strength = np.diff(times_s) < _SHADOW_S, waves.high, waves.strength
    after = close & (high[1:] < 0.5 * high[:-1]) & (strength[1:] < 0.7 * strength[:-1]) & ~waves.is_pop[:-1]
    before = close & (high[:-1] < 0.5 * high[1:]) & ~waves.is_pop[1:]
    return np.asarray(np.r_[False, after] | np.r_[before, False])


def _intruders(waves: Waves, times_s: Floats, clear: Flags) -> Flags:
    """Waves that split an ordinary interval in two, and are not the clear, wide beat that could really lie there."""
    beats = np.flatnonzero(clear)
    beats_s, prominence = times_s[beats], waves.prominence[beats]
    splits = np.r_[False, beats_s[2:] - beats_s[:-2] < _SPLIT_GAP * usual_intervals(np.diff(beats_s))[1:], False]
    odd = (waves.narrow & ~waves.usual_shape)[beats]
    ventricular = (~waves.narrow & ~waves.usual_shape & (waves.low > _TALL))[beats]
    merit = np.where(splits & ~ventricular & (odd | (prominence < _CLEAR_PROMINENCE)), prominence * ~odd, np.inf)
    result = np.zeros(len(clear), bool)
    result[beats] = np.isfinite(merit) & (merit == ndimage.minimum_filter1d(merit, 3))
    return result


def _fill_gaps(waves: Waves, times_s: Floats, clear: Flags, possible: Flags) -> Flags:
    """Into each gap that is too long for the rhythm, put the wave that fits best, until none is left."""
    chosen = clear.copy()
    clear_s = times_s[clear]
    usual_s = np.interp(times_s, clear_s[1:], usual_intervals(np.diff(clear_s)))
    merit = np.log(np.minimum(waves.strength, 2)) + waves.usual_shape
    for _ in range(8):
        fences_s = np.r_[-np.inf, times_s[chosen], np.inf]
        gap = np.searchsorted(fences_s, times_s)
        since, until = (times_s - fences_s[gap - 1]) / usual_s, (fences_s[gap] - times_s) / usual_s
        at_an_end = (waves.prominence > _CLEAR_PROMINENCE) & (abs(np.minimum(since, until) - 1) < _EVEN)
        in_long_gap = np.where(np.isfinite(since + until), since + until > _LONG_GAP, at_an_end)
        fitting = np.flatnonzero(possible & ~chosen & in_long_gap & (np.minimum(since, until) > 0.45))
        if not len(fitting):
            break
        off_beat = np.minimum(abs(since[fitting] - 1), abs(until[fitting] - 1))
        ranked = fitting[np.argsort(2 * np.minimum(off_beat, 0.5) - merit[fitting])]
        chosen[ranked[np.unique(gap[ranked], return_index=True)[1]]] = True
    return chosen


def _found_by_thresholds(qrs: Floats, times_s: Floats, rate_hz: float) -> Flags:
    """Whether the second detector takes each wave for a beat."""
    chunk, overlap = round(_CHUNK_S * rate_hz), round(_OVERLAP_S * rate_hz)
    found = np.zeros(len(times_s), bool)
    for first in range(0, len(qrs), chunk):
        start = max(first - overlap, 0)
        piece = qrs[start : first + chunk + overlap]
        alive = np.flatnonzero(abs(piece) > 0.01 * abs(piece).max())
        if len(alive) and alive[-1] - alive[0] > 3 * rate_hz:  # it learns its thresholds from the first 2 s
            piece = _levelled(piece[alive[0] : alive[-1]], rate_hz)
            peaks = start + alive[0] + detect_heartbeats(piece, rate_hz)
            peaks_s = peaks[(peaks >= first - rate_hz) & (peaks < first + chunk)] / rate_hz
            closest = nearest(times_s, peaks_s)
            found[closest[abs(times_s[closest] - peaks_s) < _SAME_BEAT_S]] = True
    return found


def _levelled(piece: Floats, rate_hz: float) -> Floats:
    """Even out the height over seconds. After a burst of noise, the detector would not find the beats again."""
    height = ndimage.uniform_filter1d(ndimage.maximum_filter1d(abs(piece), round(3 * rate_hz)), round(rate_hz))
    return np.asarray(piece / np.maximum(height, 1e-3 * height.max()))


def _in_noise(waves: Waves, chosen: Flags, clear: Flags) -> Flags:
    """For each chosen wave, whether most of its neighbours are unclear."""
    unclear = ~(clear | (waves.prominence > _CLEAR_PROMINENCE))[chosen]
    in_noise = ndimage.uniform_filter1d(unclear.astype(float), 7, mode="mirror") > 0.5
    return np.asarray(ndimage.binary_propagation(in_noise, mask=in_noise | unclear))


def _unconfirmed(waves: Waves, beats_s: Floats, chosen: Flags, clear: Flags, second_opinion: Flags) -> Flags:
    """A wave that only fills a gap needs two of these: the second detector, the usual shape, and a likely place."""
    intervals_s = np.diff(beats_s)
    lengths = intervals_s / usual_intervals(intervals_s)
    since, until = np.r_[1, lengths], np.r_[lengths, 1]
    on_time = (abs(since - 1) < _EVEN) & (abs(until - 1) < _EVEN)
    premature = (since < 0.8) & (until > 1.1) & (waves.prominence[chosen] > _CLEAR_PROMINENCE)
    votes = np.sum([second_opinion[chosen], waves.usual_shape[chosen], on_time | premature], axis=0)
    return np.asarray(~clear[chosen] & (votes < 2))


def _long_gaps_with(events_s: Floats, beats_s: Floats, longer_than: float = _LONG_GAP) -> Floats:
    """The spans between beats, of so many usual intervals, that hold an event which may be a beat or hide one."""
    longer_s = longer_intervals(np.diff(beats_s))
    # Where many beats are hidden, the intervals nearby are too long themselves.
    usual_s = np.pad(
        np.minimum(longer_s, 1.1 * ndimage.percentile_filter(longer_s, 20, 201, mode="nearest")), 1, "edge"
    )
    gaps = np.searchsorted(beats_s, events_s)
    starts_s, ends_s = np.r_[-0.05, beats_s][gaps], np.r_[beats_s, np.inf][gaps]
    is_long = np.where(np.isfinite(ends_s), ends_s, events_s) - starts_s > longer_than * usual_s[gaps]
    return inside(np.column_stack([starts_s, ends_s])[is_long])
