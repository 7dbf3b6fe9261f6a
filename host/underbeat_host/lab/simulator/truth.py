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
    """The true values of a simulated bed. The arrays have one entry a second, except for the last two.

    Attributes:
        time_s: The end of each second, from 1. So entry k goes with a pipeline's report k.
        present: Whether the sleeper is in bed for all of that second.
        still: Whether the sleeper is present and does not move.
        holding_breath: Whether the breath is held.
        adc_fault: Whether the converter has a fault.
        heart_rate_bpm: The mean over the 10 s before. It is NaN unless the sleeper is present.
        breathing_rate_bpm: The same over 30 s. It is also NaN if the breath was held in that time.
        beat_times_s: The time of each R peak, also while out of bed. The chest follows 30-80 ms later.
        breath_times_s: The time at which each breath in begins.

    Example:
        >>> from underbeat_host import api
        >>> truth = api.simulate("bed-exit").truth
        >>> truth.present[[60, 150, 240]].tolist()
        [True, False, True]
    """

    time_s: NDArray[np.int64]
    present: Flags
    still: Flags
    holding_breath: Flags
    adc_fault: Flags
    heart_rate_bpm: Floats
    breathing_rate_bpm: Floats
    beat_times_s: Floats
    breath_times_s: Floats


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
