"""Short pieces of a reference waveform, kept so that a report can show why time was left out."""

from dataclasses import dataclass

import numpy as np

from underbeat_host.common.arrays import Floats

STRIP_S = 14
_MOST_STRIPS = 3
_MOST_POINTS = 7000


@dataclass(frozen=True, slots=True, eq=False)
class Strip:
    """All times are on the reference's own clock."""

    time_s: Floats
    samples: Floats
    beat_times_s: Floats
    left_out_s: Floats


def cut_strips(samples: Floats, sample_rate_hz: float, beats_s: Floats, left_out_s: Floats) -> tuple[Strip, ...]:
    """The beginnings of the longest spans that are left out, or else the beginning of the waveform."""
    starts_s: list[float] = []
    for start_s in np.maximum(left_out_s[np.argsort(-np.diff(left_out_s)[:, 0])[:50], 0] - STRIP_S / 3, 0):
        if len(starts_s) < _MOST_STRIPS and all(abs(start_s - other_s) > STRIP_S / 2 for other_s in starts_s):
            starts_s.append(start_s)
    strips, count = [], round(STRIP_S * sample_rate_hz)
    for start_s in sorted(starts_s) or [0.0]:
        first = round(start_s * sample_rate_hz)
        rows = np.arange(first, min(first + count, len(samples)), count // _MOST_POINTS + 1)
        end_s = rows[-1] / sample_rate_hz
        shown_s = left_out_s[(left_out_s[:, 1] > start_s) & (left_out_s[:, 0] < end_s)]
        strips.append(
            Strip(rows / sample_rate_hz, samples[rows], beats_s[(beats_s >= start_s) & (beats_s <= end_s)], shown_s)
        )
    return tuple(strips)
