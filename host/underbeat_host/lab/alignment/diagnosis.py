"""The likely cause of a radar and a reference that do not fit, where their heart rates or their wall clocks show it."""

from collections.abc import Callable

import numpy as np

from underbeat_host.lab.alignment.beat_fit import BeatFit
from underbeat_host.lab.alignment.rhythm_search import MAX_DRIFT
from underbeat_host.lab.alignment.track import RadarTrack
from underbeat_host.lab.readers import ReferenceKind
from underbeat_host.lab.reference.heart import HeartReference

_CLEARLY_APART = 1.25  # a ratio of heart rates
_USUAL_RATES_HZ = np.r_[25, 50, 80, 100, 125, 130, 200, 250, 300, 360, 400, 500, 1000, 2000, 2 ** np.arange(5, 12)]


def wrong_time_scale(
    track: RadarTrack, reference: HeartReference, fit: Callable[[HeartReference], BeatFit | None]
) -> str | None:
    """A message, if the beats do match once the reference is stretched to the radar's heart rate."""
    ratio = _heart_rate_ratio(track, reference)
    if ratio is None or abs(ratio - 1) < MAX_DRIFT or not (found := fit(reference.on_clock(0, ratio))):
        return None
    ratio *= found.clock_ratio
    finding = f"the beats match only if the reference's times are multiplied by {ratio:.3f}"
    return f"{finding}, so a sample rate or a unit is wrong; {_remedy(reference, ratio)}"


def differing_heart_rates(track: RadarTrack, reference: HeartReference) -> str | None:
    """A message, if the two heart rates are far apart throughout. The fault may be on either side."""
    ratio = _heart_rate_ratio(track, reference)
    if ratio is None or 1 / _CLEARLY_APART < ratio < _CLEARLY_APART:
        return None
    finding = f"the reference's usual heart rate is {ratio:.2f} times the radar's"
    return f"{finding}, and a wrong sample rate or unit may be the cause; {_remedy(reference, ratio)}"


def clocks_apart(track: RadarTrack, reference: HeartReference) -> str | None:
    """A message, if both files have a wall clock and by those they share no time."""
    offset_s = wall_clock_offset_s(track, reference)
    if offset_s is None or overlaps(track, reference, offset_s):
        return None
    apart = f"{abs(offset_s) / 3600:.1f} hours" if abs(offset_s) < 2 * 86400 else f"{abs(offset_s) / 86400:.0f} days"
    return f"by their wall clocks the two begin {apart} apart, so check the time zone and that they belong together"


def wall_clock_offset_s(track: RadarTrack, reference: HeartReference) -> float | None:
    """How much later the reference's time 0 is than the radar's. A time without a zone is local time."""
    if track.start is None or reference.start is None:
        return None
    try:
        return reference.start.timestamp() - track.start.timestamp()
    except (OverflowError, ValueError):
        return None


def overlaps(track: RadarTrack, reference: HeartReference, offset_s: float) -> bool:
    return -reference.end_s < offset_s < len(track.time_s) - reference.start_s


def _heart_rate_ratio(track: RadarTrack, reference: HeartReference) -> float | None:
    """The reference's median heart rate over the radar's."""
    ours = track.heart_rate_bpm[np.isfinite(track.heart_rate_bpm)]
    theirs = reference.heart_rates_bpm(min(track.window_s, (reference.end_s - reference.start_s) / 2))
    return float(np.median(theirs) / np.median(ours)) if len(ours) >= 5 and len(theirs) else None


def _remedy(reference: HeartReference, ratio: float) -> str:
    """What to set if the reference's times are too short by this ratio."""
    reading, otherwise = reference.interpretation, "or else check the radar's --sample-rate"
    if reference.kind is ReferenceKind.RATES:
        return f"check --reference-column, {otherwise}"
    taken_hz = reading and reading.sample_rate_hz
    if reading and reading.kind is ReferenceKind.BEATS and "unit" in reading.guessed:
        taken_hz = {"ms": 1000.0}.get(reading.unit or "")  # the numbers may count samples
    if not reading or not taken_hz:
        return f"check --reference-unit, {otherwise}"
    usual_hz = _USUAL_RATES_HZ[abs(_USUAL_RATES_HZ - taken_hz / ratio).argmin()]
    rate_hz = usual_hz if abs(usual_hz * ratio / taken_hz - 1) < MAX_DRIFT else round(taken_hz / ratio, 1)
    ignoring_times = " --reference-time-column none" if reading.rate_source == "times" else ""
    return f"try --reference-rate {rate_hz:g}{ignoring_times}, {otherwise}"
