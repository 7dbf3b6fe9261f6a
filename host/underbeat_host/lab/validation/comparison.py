"""Lay a radar's reports beside its reference, second by second and beat by beat."""

from dataclasses import dataclass, field

import numpy as np

from underbeat_host.common.arrays import Flags, Floats, nearest
from underbeat_host.common.hrv import WINDOW_S, Hrv, measure_hrv
from underbeat_host.lab.alignment.clocks import Alignment, Basis
from underbeat_host.lab.alignment.pairing import PAIRING_TOLERANCE_S, local_lags_s, pair_beats
from underbeat_host.lab.alignment.track import RadarTrack
from underbeat_host.lab.readers import ReferenceKind
from underbeat_host.lab.reference.heart import HeartReference

SETTLING_S = 10  # by default, scoring starts this long after the first full window
_USUAL_DELAY_S = 0.2  # from an R peak to the chest's motion


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class BeatPairs:
    """The beats of the scored time in which the reference is usable."""

    reference_beats: int
    radar_beats: int
    delays_ms: Floats  # from the reference beat to the radar beat, for each pair
    normal_intervals: int  # of the reference; a radar owes no others
    is_normal: Flags  # for each interval that the radar trusts
    true_intervals_ms: Floats  # for each of those, the one that ends at the nearest reference beat
    radar_intervals_ms: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class HrvWindow:
    """Either side is None where it has too few trusted intervals."""

    radar: Hrv | None
    reference: Hrv | None


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Comparison:
    """One recording. The arrays have an entry for each of `track.time_s`, and are NaN where the reference is silent."""

    track: RadarTrack
    reference: HeartReference  # on the radar's clock, unless the alignment was refused
    alignment: Alignment
    warmed_up: Flags
    heart_rate_bpm: Floats
    breathing_rate_bpm: Floats
    beats: BeatPairs | None = None
    hrv: list[HrvWindow] = field(default_factory=list)

    @property
    def scored(self) -> Flags:
        """The seconds in which the radar owes a heart rate."""
        return self.warmed_up & np.isfinite(self.heart_rate_bpm)

    def rate_pairs(self) -> tuple[Floats, Floats]:
        """The radar's and the reference's heart rate in each scored second; the radar's is NaN where it gave none."""
        return self.track.heart_rate_bpm[self.scored], self.heart_rate_bpm[self.scored]


def compare(
    track: RadarTrack, reference: HeartReference, alignment: Alignment, warm_up_s: float | None = None
) -> Comparison:
    """Score from `warm_up_s` on; by default that is 10 s more than the track's window."""
    warm_up_s = track.window_s + SETTLING_S if warm_up_s is None else warm_up_s
    heart_rate_bpm = breathing_rate_bpm = np.full(len(track.time_s), np.nan)
    beats, hrv = None, []
    if alignment.offset_s is not None and alignment.clock_ratio is not None:
        reference = reference.on_clock(alignment.offset_s, alignment.clock_ratio)
        heart_rate_bpm = reference.heart_rate_bpm(track.time_s, track.window_s)
        breathing_rate_bpm = reference.breathing_rate_bpm(track.time_s)
        if reference.kind is not ReferenceKind.RATES:
            lagless_s = track.beat_times_s - _lags_s(track, reference, alignment.basis)
            normal_ms = reference.normal_intervals_ms()
            beats = _pair(track, lagless_s, reference, normal_ms, warm_up_s)
            hrv = _hrv_windows(track, lagless_s, reference, normal_ms, warm_up_s)
    return Comparison(
        track=track,
        reference=reference,
        alignment=alignment,
        warmed_up=track.time_s >= warm_up_s,
        heart_rate_bpm=heart_rate_bpm,
        breathing_rate_bpm=breathing_rate_bpm,
        beats=beats,
        hrv=hrv,
    )


def _lags_s(track: RadarTrack, reference: HeartReference, basis: Basis) -> Floats:
    expected_s, reach_s = (0.0, 0.6) if basis is Basis.BEATS else (_USUAL_DELAY_S, 1.2)
    # After a gap in a list of intervals, the beats are placed only as well as its stamps allow.
    breaks_s = reference.left_out_s.mean(axis=1) if reference.kind is ReferenceKind.BEATS else None
    return local_lags_s(track.beat_times_s, reference.beat_times_s, expected_s, reach_s, breaks_s)


def _pair(
    track: RadarTrack, lagless_s: Floats, reference: HeartReference, normal_ms: Floats, warm_up_s: float
) -> BeatPairs:
    radar_s, true_s, true_ms = track.beat_times_s, reference.beat_times_s, reference.intervals_ms()
    order = np.argsort(lagless_s)
    radar_s, lagless_s, radar_ms = radar_s[order], lagless_s[order], track.intervals_ms[order]
    partner, paired = pair_beats(lagless_s, true_s)

    # A beat is reported up to 3 s late, so the last ones of a recording are not yet due.
    end_s = len(track.time_s) - 3
    owed = (true_s >= warm_up_s) & (true_s <= end_s)
    sound = reference.covers(lagless_s - PAIRING_TOLERANCE_S, lagless_s + PAIRING_TOLERANCE_S)
    counted = np.where(paired, owed[partner], sound & (lagless_s >= warm_up_s) & (lagless_s <= end_s))
    timed = counted & np.isfinite(radar_ms) & np.isfinite(true_ms[partner])
    return BeatPairs(
        reference_beats=int(owed.sum()),
        radar_beats=int(counted.sum()),
        delays_ms=1000 * (radar_s - true_s[partner])[counted & paired],
        normal_intervals=int((owed & np.isfinite(normal_ms)).sum()),
        is_normal=np.isfinite(normal_ms[partner[timed]]),
        true_intervals_ms=true_ms[partner[timed]],
        radar_intervals_ms=radar_ms[timed],
    )


def _hrv_windows(
    track: RadarTrack, lagless_s: Floats, reference: HeartReference, normal_ms: Floats, warm_up_s: float
) -> list[HrvWindow]:
    """Whole 5-minute windows of the time that both cover, or all of that time if it is shorter.

    The reference decides for both sides which intervals are normal-to-normal, so a radar's errors among those count.
    """
    is_normal = np.isfinite(normal_ms[nearest(reference.beat_times_s, lagless_s)]) & reference.covers(
        lagless_s, lagless_s
    )
    radar_ms = np.where(is_normal, track.intervals_ms, np.nan)
    start_s = max(reference.start_s, float(track.beat_times_s.min(initial=warm_up_s)))
    end_s = min(reference.end_s, len(track.time_s))
    fences_s = np.arange(start_s, end_s, WINDOW_S) if end_s - start_s > WINDOW_S else np.array([start_s, end_s])
    windows = []
    for from_s, to_s in zip(fences_s[:-1].tolist(), fences_s[1:].tolist(), strict=True):
        ours = measure_hrv(track.beat_times_s, radar_ms, from_s, to_s)
        theirs = measure_hrv(reference.beat_times_s, normal_ms, from_s, to_s)
        if ours or theirs:
            windows.append(HrvWindow(radar=ours, reference=theirs))
    return windows
