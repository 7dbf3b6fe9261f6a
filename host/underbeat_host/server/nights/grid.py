"""Stored data as arrays with one entry for every step of time, whether or not anything was reported in it."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from underbeat_host.common.arrays import Floats
from underbeat_host.server.store.history import read_reports
from underbeat_host.server.store.minutes import MINUTE_MS
from underbeat_host.server.store.schema import minutes
from underbeat_protocol.reports import Clock, state_of
from underbeat_protocol.vitals import State

Counts = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Grid:
    """Sums for each step, named as in the table `minutes`."""

    start_ms: int
    step_s: int
    report_count: Counts
    resting_s: Counts
    moving_s: Counts
    empty_s: Counts
    uncertain_time_s: Counts
    heart_rate_count: Counts
    heart_rate_sum_cbpm: Counts
    breathing_rate_count: Counts
    breathing_rate_sum_cbpm: Counts
    pause_count: Counts
    pause_s: Counts
    interval_count: Counts
    interval_sum_ms: Counts
    interval_square_sum_ms2: Counts

    def __len__(self) -> int:
        return len(self.report_count)

    def time_ms(self, index: int) -> int:
        return self.start_ms + 1000 * self.step_s * int(index)

    def index(self, time_ms: int) -> int:
        """The step that holds a time, kept between 0 and the length."""
        return min(max((time_ms - self.start_ms) // (1000 * self.step_s), 0), len(self))

    @property
    def occupied_s(self) -> Counts:
        return self.resting_s + self.moving_s

    @property
    def known_s(self) -> Counts:
        """`starting` can last while something unknown moves, so like `fault` it tells nothing of the bed."""
        return self.occupied_s + self.empty_s

    def heart_rate_bpm(self, least_count: int) -> Floats:
        """Each step's mean, or NaN where it has fewer rates than that."""
        return _mean_bpm(self.heart_rate_sum_cbpm, self.heart_rate_count, least_count)

    def breathing_rate_bpm(self, least_count: int) -> Floats:
        """Each step's mean, or NaN where it has fewer rates than that."""
        return _mean_bpm(self.breathing_rate_sum_cbpm, self.breathing_rate_count, least_count)


_SUMS = [field.name for field in fields(Grid)][2:]


def read_minute_grid(connection: Connection, node_id: int, start_ms: int, end_ms: int) -> Grid:
    """From the roll-ups, which outlive the seconds. Both times are whole minutes."""
    query = select(minutes.c.time_ms, *(minutes.c[name] for name in _SUMS))
    query = query.where(minutes.c.node_id == node_id, minutes.c.time_ms >= start_ms, minutes.c.time_ms < end_ms)
    return _gather([tuple(row) for row in connection.execute(query).all()], start_ms, end_ms, MINUTE_MS // 1000)


def read_second_grid(connection: Connection, node_id: int, start_ms: int, end_ms: int) -> Grid:
    """From the reports, without their beats. Both times are whole seconds."""
    rows: list[tuple[int, ...]] = []
    for _, report in read_reports(connection, node_id, start_ms, end_ms, with_beats=False):
        state, heart, breathing = state_of(report.state), report.heart_rate_cbpm or 0, report.breathing_rate_cbpm or 0
        states = (state is State.RESTING, state is State.MOVING, state is State.EMPTY, report.clock != Clock.HOST)
        rates = (heart > 0, heart, breathing > 0, breathing)
        rows.append((report.time_ms, 1, *states, *rates, report.pause_began, report.pause_s > 0, 0, 0, 0))
    return _gather(rows, start_ms, end_ms, 1)


def _gather(rows: list[tuple[int, ...]], start_ms: int, end_ms: int, step_s: int) -> Grid:
    table = np.array(rows, dtype=np.int64).reshape(-1, 1 + len(_SUMS))
    sums = np.zeros(((end_ms - start_ms) // (1000 * step_s), len(_SUMS)), np.int64)
    np.add.at(sums, (table[:, 0] - start_ms) // (1000 * step_s), table[:, 1:])  # two boots may share a step
    return Grid(start_ms, step_s, *sums.T)


def _mean_bpm(sum_cbpm: Counts, count: Counts, least_count: int) -> Floats:
    return np.where(count >= least_count, sum_cbpm / np.maximum(count, 1) / 100, np.nan)
