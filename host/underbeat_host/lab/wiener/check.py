"""Whether a front-end can give heart-rate variability, judged with a reference recorded beside it."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import pairwise

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_host.common.arrays import Flags, nearest
from underbeat_host.common.hrv import WINDOW_S, measure_hrv
from underbeat_host.lab.alignment import heart_sounds
from underbeat_host.lab.alignment.clocks import Alignment
from underbeat_host.lab.methods import gouveia
from underbeat_host.lab.methods.beat_timing import BeatTiming, View, best_timing, pulse_train, sharpest_stretch
from underbeat_host.lab.methods.gouveia import RATE_HZ
from underbeat_host.lab.methods.stages import demodulation, peaks
from underbeat_host.lab.readers import Reference, ReferenceKind, WaveformReference
from underbeat_host.lab.reference.heart import HeartReference
from underbeat_host.lab.wiener import model as wiener_model
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd

MIN_OVERLAP_S = 30
# Timing noise adds in quadrature. These median errors inflate an RMSSD of 30 ms, and an SDNN of 50 ms, by a tenth.
FINE_ERROR_MS, COARSE_ERROR_MS = 5.0, 15.0
ASSUMED_PULSE_MM = 0.2  # peak to peak, where the radar's scale is unknown
_MIN_INTERVALS = 15
_LONGEST_REFINED_S = 600  # in longer recordings, the beats fix the clock ratio well enough
_HARMLESS_DRIFT_S = 0.01  # a fit that is this sure over the whole recording is better than the refinement


class Verdict(StrEnum):
    """Which measures of variability the front-end can give."""

    YES = "yes"
    SDNN_ONLY = "sdnn_only"
    NO = "no"


@dataclass(frozen=True, slots=True)
class Variability:
    """Means over 5-minute windows; None with too few intervals."""

    sdnn_ms: float | None
    rmssd_ms: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class FrontEndCheck:
    """Signals are at 100 Hz, and times count from `start_s` on the radar's clock."""

    alignment: Alignment
    start_s: float
    from_ecg: bool  # or else from the reference's beat times
    radar: Samples  # the paper's ORS
    mm_per_unit: float | None
    static: wiener_model.Model
    refreshed: wiener_model.Model
    timing: BeatTiming
    variability: dict[str, Variability]  # of reference, radar, static_model, refreshed_model and wide_band

    @property
    def verdict(self) -> Verdict:
        error_ms = self.timing.median_error_ms
        return (
            Verdict.YES
            if error_ms <= FINE_ERROR_MS
            else Verdict.SDNN_ONLY
            if error_ms <= COARSE_ERROR_MS
            else Verdict.NO
        )


def require_beats(reference: HeartReference) -> None:
    """Refuse a reference of rates."""
    if reference.kind is ReferenceKind.RATES:
        raise UnderbeatError("a list of heart rates has no single beats; give an ECG, a PPG or beat times")


def check_front_end(
    samples: Samples,
    front_end: FrontEnd,
    raw: Reference,
    reference: HeartReference,
    alignment: Alignment,
    *,
    refine_ratio: bool,
) -> FrontEndCheck:
    """Fit the Wiener models over the time that radar and reference share. `reference` is `raw`, prepared."""
    assert alignment.offset_s is not None and alignment.clock_ratio is not None
    offset_s, ratio = alignment.offset_s, alignment.clock_ratio
    rate_hz, on_radar = front_end.sample_rate_hz, reference.on_clock(offset_s, ratio)
    first = max(0, math.ceil(on_radar.start_s * rate_hz))
    shared, start_s = samples[first : max(0, math.floor(on_radar.end_s * rate_hz))], first / rate_hz
    sound = np.isfinite(shared if shared.ndim == 1 else shared.sum(axis=1))
    if sound.sum() < MIN_OVERLAP_S * rate_hz:
        raise UnderbeatError(
            f"radar and reference overlap for {sound.sum() / rate_hz:.0f} s, but {MIN_OVERLAP_S} s are needed"
        )
    if not np.ptp(shared[sound], axis=0).any():
        raise UnderbeatError("the radar signal is constant")

    held = shared[sound][np.maximum(np.cumsum(sound) - 1, 0)]  # a gap holds the sample before it
    motion = gouveia.motion(held, rate_hz)
    time_s = np.arange(len(motion)) / RATE_HZ
    usable = sound[(time_s * rate_hz).astype(np.intp)] & on_radar.covers(start_s + time_s, start_s + time_s)
    if not usable.any():
        raise UnderbeatError("the reference is not usable anywhere in its overlap with the radar")
    gapped = np.where(usable, motion, np.nan)
    drift_sd_s = (alignment.clock_ratio_sd or math.inf) * time_s[-1]
    if refine_ratio and time_s[-1] < _LONGEST_REFINED_S and drift_sd_s > _HARMLESS_DRIFT_S:
        stretch, middle_s = (
            sharpest_stretch(gapped, on_radar.beat_times_s - start_s),
            start_s + len(motion) / RATE_HZ / 2,
        )
        offset_s, ratio = middle_s + stretch * (offset_s - middle_s), stretch * ratio
        alignment = replace(alignment, offset_s=offset_s, clock_ratio=ratio, offset_sd_s=None, clock_ratio_sd=None)
    local = reference.on_clock(offset_s - start_s, ratio)
    timing = best_timing(gapped, local.beat_times_s, rate_hz / 2)
    if len(timing.interval_errors_ms) < _MIN_INTERVALS:
        raise UnderbeatError(f"fewer than {_MIN_INTERVALS} beats fall where both radar and reference are usable")
    by_sounds = _heart_sound_timing(shared, rate_hz, local.beat_times_s, np.isfinite(timing.times_s))
    if len(by_sounds.interval_errors_ms) >= _MIN_INTERVALS and by_sounds.median_error_ms < timing.median_error_ms:
        timing = by_sounds

    from_ecg = reference.kind is ReferenceKind.ECG
    if from_ecg:
        ecg = _ecg_input(raw, reference, ratio)
        source = ecg.take(np.arange(len(motion)) + round((start_s - offset_s) * RATE_HZ), mode="clip")
    else:
        source = pulse_train(local.beat_times_s, len(motion))
    radar = gouveia.pulse(motion) * usable
    static, refreshed = (wiener_model.fit_model(source * usable, radar, refreshed=choice) for choice in (False, True))
    beats_s = {
        "reference": local.beat_times_s,
        "radar": _paper_beats_s(radar),
        "static_model": _paper_beats_s(static.estimate),
        "refreshed_model": _paper_beats_s(refreshed.estimate),
        "wide_band": timing.times_s,
    }
    in_radians = held.ndim == 1 or demodulation.fit_circle(demodulation.as_points(held)) is not None
    return FrontEndCheck(
        alignment=alignment,
        start_s=start_s,
        from_ecg=from_ecg,
        radar=radar,
        mm_per_unit=front_end.mm_per_rad if in_radians else None,
        static=static,
        refreshed=refreshed,
        timing=timing,
        variability={name: _variability(times_s, np.cumsum(~usable)) for name, times_s in beats_s.items()},
    )


def heart_motion_mm(check: FrontEndCheck, raw: Reference, reference: HeartReference) -> Samples:
    """The chest motion, at 100 Hz on a reference's own clock, that the static model gives for that reference."""
    require_beats(reference)
    if not check.from_ecg:
        source = pulse_train(reference.beat_times_s, math.ceil(reference.end_s * RATE_HZ))
    elif reference.kind is ReferenceKind.ECG:
        source = _ecg_input(raw, reference)
    else:
        raise UnderbeatError("the model was fitted to an ECG, so only an ECG can drive it")
    motion = check.static.filters[0].apply(source)
    return motion * (check.mm_per_unit or ASSUMED_PULSE_MM / (2 * math.sqrt(2) * float(motion.std()) or 1.0))


def _heart_sound_timing(samples: Samples, rate_hz: float, beats_s: Samples, wanted: Flags) -> BeatTiming:
    """Time the `wanted` beats by their sounds in the raw samples, which reach higher than the motion at 100 Hz."""
    times_s, bands_hz = np.full(len(beats_s), np.nan), heart_sounds.bands_within(rate_hz)
    usual_s, start_s = float(np.median(np.diff(beats_s))), 0.0
    for piece in np.array_split(samples, math.ceil(len(samples) / rate_hz / heart_sounds.MAX_DURATION_S)):
        end_s = start_s + len(piece) / rate_hz
        sounds_s = start_s + heart_sounds.find_heart_sounds(piece, rate_hz, usual_s)
        inside = wanted & (beats_s >= start_s) & (beats_s < end_s)
        if len(sounds_s) and inside.any():
            lag_s = np.median(sounds_s[nearest(sounds_s, beats_s[inside])] - beats_s[inside])
            times_s[inside] = sounds_s[nearest(sounds_s, beats_s[inside] + lag_s)] - lag_s
        start_s = end_s
    errors_ms = 1000 * np.diff(times_s - beats_s)
    view = View((bands_hz[0][0], bands_hz[-1][1]) if bands_hz else (0, 0), envelope=True)
    return BeatTiming(view, times_s, errors_ms[np.isfinite(errors_ms)])


def _ecg_input(raw: Reference, reference: HeartReference, clock_ratio: float = 1.0) -> Samples:
    assert isinstance(raw, WaveformReference)
    upright = -raw.samples if reference.flipped else raw.samples
    ecg = wiener_model.emphasise_r_peaks(upright, raw.sample_rate_hz / clock_ratio)
    time_s = np.arange(len(ecg)) / RATE_HZ / clock_ratio
    sound = reference.covers(time_s, time_s)
    # In units of its own deviation, so that one ECG can drive a model that was fitted to another.
    return np.where(sound, ecg / (ecg[sound].std() or 1.0), 0.0)


def _paper_beats_s(pulse: Samples) -> Samples:
    return peaks.crossing_peak_times_s(peaks.upright(pulse), RATE_HZ)


def _variability(beats_s: Samples, lost_so_far: Samples) -> Variability:
    duration_s = len(lost_so_far) / RATE_HZ
    intervals_ms = 1000 * np.diff(beats_s, prepend=np.nan)
    known = (beats_s >= 0) & (beats_s < duration_s)
    beats_s, intervals_ms = beats_s[known], intervals_ms[known]
    intervals_ms[np.diff(lost_so_far[(beats_s * RATE_HZ).astype(np.intp)], prepend=-1) > 0] = np.nan
    fences_s = np.linspace(0, duration_s, max(1, int(duration_s // WINDOW_S)) + 1).tolist()
    windows = [hrv for span in pairwise(fences_s) if (hrv := measure_hrv(beats_s, intervals_ms, *span))]
    rmssds_ms = [hrv.rmssd_ms for hrv in windows if hrv.rmssd_ms is not None]
    return Variability(
        float(np.mean([hrv.sdnn_ms for hrv in windows])) if windows else None,
        float(np.mean(rmssds_ms)) if rmssds_ms else None,
    )
