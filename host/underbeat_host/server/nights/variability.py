"""A night's heart-rate variability, in windows of five minutes."""

import numpy as np
from sqlalchemy import BigInteger, Connection, Text, cast, func, select

from underbeat_host.common.arrays import Flags, Floats
from underbeat_host.common.hrv import MIN_COVERAGE, MIN_INTERVALS, WINDOW_S, Hrv, measure_hrv
from underbeat_host.server.nights.grid import Counts, Grid
from underbeat_host.server.store.history import sequence_ranges
from underbeat_host.server.store.schema import beats, reports

_INTERVAL_LIMIT_MS = 65_536
# Fetched as one text. Row by row, each of a night's 30,000 beats would wait its turn for the interpreter's lock.
_PACKED_BEAT = (cast(beats.c.sequence, BigInteger) * 1000 - beats.c.age_ms) * _INTERVAL_LIMIT_MS + beats.c.interval_ms


def sdnn_windows(grid: Grid, in_bed: Flags) -> tuple[Floats, Floats]:
    """Each window's SDNN, and the seconds that its intervals fill. Sums suffice, so it outlives the beats."""

    def by_window(values: Counts) -> Floats:
        starts = np.arange(0, len(grid), WINDOW_S // grid.step_s)
        return np.add.reduceat(values * in_bed, starts).astype(np.float64)

    count, sum_ms, square_sum_ms2 = map(
        by_window, (grid.interval_count, grid.interval_sum_ms, grid.interval_square_sum_ms2)
    )
    good = (count >= MIN_INTERVALS) & (sum_ms >= 1000 * MIN_COVERAGE * WINDOW_S)
    count, sum_ms, square_sum_ms2 = count[good], sum_ms[good], square_sum_ms2[good]
    return np.sqrt(np.maximum(square_sum_ms2 - sum_ms**2 / count, 0) / (count - 1)), sum_ms / 1000


def read_beat_windows(connection: Connection, node_id: int, start_ms: int, end_ms: int) -> list[Hrv]:
    """The windows of a span that have enough trusted intervals.

    Beats are timed by the samples of their boot, so that a correction of the wall clock parts no neighbours.
    """
    found = []
    for boot_id, first, last in sequence_ranges(connection, node_id, start_ms, end_ms):
        query = (
            select(func.aggregate_strings(cast(_PACKED_BEAT, Text), ","))
            .select_from(beats)
            .join(reports, (reports.c.boot_id == beats.c.boot_id) & (reports.c.sequence == beats.c.sequence))
            .where(beats.c.boot_id == boot_id, beats.c.sequence.between(first, last), beats.c.interval_ms > 0)
            .where(reports.c.sequence.between(first, last), reports.c.time_ms.between(start_ms, end_ms - 1))
        )
        if not (packed := connection.scalar(query)):
            continue
        times_ms, lengths_ms = np.divmod(np.fromstring(packed, np.int64, sep=","), _INTERVAL_LIMIT_MS)
        times_ms, order = np.unique(times_ms, return_index=True)
        times_s = (times_ms - times_ms[0]) / 1000
        windows, starts = np.unique(times_s // WINDOW_S, return_index=True)
        parts = zip(windows, np.split(times_s, starts[1:]), np.split(lengths_ms[order], starts[1:]), strict=True)
        for window, ends_s, intervals_ms in parts:
            if hrv := measure_hrv(ends_s, intervals_ms, window * WINDOW_S, (window + 1) * WINDOW_S):
                found.append(hrv)
    return found
