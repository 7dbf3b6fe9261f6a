"""What a perfect monitor would report."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from underbeat_host.common.arrays import Flags, Floats
from underbeat_host.lab.simulator.sleeper import Sleeper
from underbeat_host.lab.simulator.timeline import ADC_FAULTS

HEART_WINDOW_S = 10
BREATHING_WINDOW_S = 30


@dataclass(frozen=True, slots=True)
class Truth:
    """One entry a second, for the second that ends at `time_s`, so entry k goes with a pipeline's report k."""

    time_s: NDArray[np.int64]
    present: Flags  # in bed for all of the second
    still: Flags  # present, and not moving
    holding_breath: Flags
    adc_fault: Flags
    heart_rate_bpm: Floats  # mean over the 10 s before; NaN unless present
    breathing_rate_bpm: Floats  # mean over the 30 s before; NaN unless present, or if a hold falls in that time
    beat_times_s: Floats  # R peaks, also while out of bed; the chest follows 30-80 ms later
    breath_times_s: Floats  # each start of breathing in


def find_truth(sleeper: Sleeper, duration_s: float) -> Truth:
    timeline, beats_s, breaths_s = sleeper.timeline, sleeper.beats.times_s, sleeper.breaths.starts_s
    seconds = np.arange(1, int(duration_s) + 1, dtype=np.int64)
    end_s = seconds.astype(np.float64)
    present = ~timeline.away.touch(end_s - 1, end_s)

    heart_rate_bpm = np.full(len(seconds), np.nan)
    first = np.searchsorted(beats_s, end_s - HEART_WINDOW_S, side="right")
    last = np.searchsorted(beats_s, end_s, side="right") - 1
    known = present & (last - first >= 2)
    heart_rate_bpm[known] = 60 * (last - first)[known] / (beats_s[last[known]] - beats_s[first[known]])

    breaths_so_far = np.interp([end_s - BREATHING_WINDOW_S, end_s], breaths_s, np.arange(len(breaths_s)))
    breathing = present & ~timeline.holds.touch(end_s - BREATHING_WINDOW_S, end_s)
    breathing_rate_bpm = np.where(breathing, np.diff(breaths_so_far, axis=0)[0] * 60 / BREATHING_WINDOW_S, np.nan)

    ever_there = bool(present.any())
    return Truth(
        time_s=seconds,
        present=present,
        still=present & ~timeline.movements.touch(end_s - 1, end_s),
        holding_breath=present & timeline.holds.touch(end_s - 1, end_s),
        adc_fault=timeline.of(*ADC_FAULTS).touch(end_s - 1, end_s),
        heart_rate_bpm=heart_rate_bpm,
        breathing_rate_bpm=breathing_rate_bpm,
        beat_times_s=beats_s[(beats_s >= 0) & (beats_s < duration_s) & ever_there],
        breath_times_s=breaths_s[(breaths_s >= 0) & (breaths_s < duration_s) & ever_there],
    )
