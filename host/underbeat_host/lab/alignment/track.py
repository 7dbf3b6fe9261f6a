"""What a radar reported, as arrays."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np
from numpy.typing import NDArray

from underbeat_host.common.arrays import Floats
from underbeat_protocol.vitals import Reason, Vitals

NO_REPORT = "no_report"
SILENCES = (NO_REPORT, *(reason.value for reason in Reason))


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class RadarTrack:
    """One entry for each second, and one for each beat. What is unknown is NaN."""

    time_s: Floats
    heart_rate_bpm: Floats
    breathing_rate_bpm: Floats
    silence: NDArray[np.uint8]  # where there is no heart rate, why not: an index into `SILENCES`
    beat_times_s: Floats  # rising
    intervals_ms: Floats
    window_s: int  # that each heart rate is the mean of
    start: datetime | None = None  # the wall clock at time 0

    @classmethod
    def from_vitals(cls, reports: Iterable[Vitals], window_s: int = 10, start: datetime | None = None) -> Self:
        """Gather a stream of reports. A second without one counts as a second without a rate."""
        seconds, beats = array("d"), array("d")
        for report in reports:
            silence = SILENCES.index(report.reason or NO_REPORT)
            rates = (report.heart_rate_bpm or np.nan, report.breathing_rate_bpm or np.nan)
            seconds.extend((report.time_s, *rates, silence))
            for beat in report.beats:
                beats.extend((beat.time_s, beat.interval_ms or np.nan))
        given, beat_rows = np.array(seconds).reshape(-1, 4), np.array(beats).reshape(-1, 2)
        rows = np.tile([np.nan, np.nan, 0.0], (int(given[:, 0].max(initial=0)), 1))
        rows[given[:, 0].astype(int) - 1] = given[:, 1:]
        beat_times_s, order = np.unique(beat_rows[:, 0], return_index=True)
        return cls(
            time_s=np.arange(1.0, len(rows) + 1),
            heart_rate_bpm=rows[:, 0],
            breathing_rate_bpm=rows[:, 1],
            silence=rows[:, 2].astype(np.uint8),
            beat_times_s=beat_times_s,
            intervals_ms=beat_rows[order, 1],
            window_s=window_s,
            start=start,
        )
