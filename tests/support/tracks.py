"""A made-up radar whose errors are known, for testing what judges radars."""

import numpy as np

from underbeat_host.lab.alignment.track import RadarTrack
from underbeat_host.lab.readers import BeatReference
from underbeat_host.lab.reference.heart import prepare_reference
from underbeat_protocol.vitals import Beat, Reason, State, Vitals


def reference_of(beats_s, start=None):
    return prepare_reference(BeatReference(np.asarray(beats_s, float), start))


def vitals_of(beats_s, duration_s, *, reported_s=None, bias_bpm=0.0, silent=()):
    """Rates from `beats_s`, and beats at `reported_s`. An interval is trusted unless a beat seems to be missing."""
    reported_s = beats_s if reported_s is None else reported_s
    gaps_s = np.diff(reported_s, prepend=-9)
    longest_s = 1.5 * np.median(np.diff(beats_s))
    beats = [Beat(t, round(1000 * gap) if gap < longest_s else None) for t, gap in zip(reported_s, gaps_s, strict=True)]
    for second in range(1, duration_s + 1):
        window_s = beats_s[slice(*np.searchsorted(beats_s, [second - 10, second], side="right"))]
        due = tuple(beats[slice(*np.searchsorted(reported_s, [second - 1, second]))])
        if second < 10 or len(window_s) < 2 or second in silent:
            yield Vitals(second, State.RESTING, reason=Reason.WEAK_SIGNAL, beats=due)
        else:
            yield Vitals(second, State.RESTING, 60 / np.diff(window_s).mean() + bias_bpm, 15.0, beats=due)


def track_of(beats_s, duration_s, *, start=None, **errors):
    return RadarTrack.from_vitals(vitals_of(np.asarray(beats_s), duration_s, **errors), start=start)


def spoil(beats_s, rng, jitter_s=0.006, kept=0.85):
    """Some of the beats, each a little off."""
    chosen_s = beats_s[rng.random(len(beats_s)) < kept]
    return np.sort(chosen_s + jitter_s * rng.standard_t(4, len(chosen_s)))
