"""A stretch of time as it is drawn: two rates, and what happened in the bed."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from sqlalchemy import Connection

from underbeat_host.common.arrays import Flags, Floats
from underbeat_host.server.nights.grid import Grid, read_minute_grid, read_second_grid
from underbeat_host.server.store.minutes import MINUTE_MS
from underbeat_host.server.store.nodes import Node

_LEAST_RATES_IN_MINUTE = 5
_LEAST_SHOWN_S = 20  # of a minute, for a lane that a few stray seconds should not mark
_IN_FLIGHT_MS = 3000  # reports this new may be on their way


class Lane(StrEnum):
    """What an episode was. `unknown` is a node that reports but cannot tell; `gap` is no report at all."""

    IN_BED = "in_bed"
    MOVING = "moving"
    PAUSE = "pause"
    EMPTY = "empty"
    UNKNOWN = "unknown"
    GAP = "gap"


LANE_TITLES = dict(zip(Lane, ("In bed", "Moving", "Pause", "Out of bed", "Unknown", "No data"), strict=True))


@dataclass(frozen=True, slots=True)
class Episode:
    """Consecutive steps that each held some of one thing."""

    lane: Lane
    start_ms: int
    end_ms: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Timeline:
    """Entry n of a rate is the mean of the step from `start_ms + 1000 * n * step_s`, or null if it is unknown."""

    start_ms: int
    end_ms: int
    step_s: int
    heart_rate_bpm: list[float | None]
    breathing_rate_bpm: list[float | None]
    episodes: list[Episode]


def read_timeline(connection: Connection, node: Node, start_ms: int, end_ms: int, *, by_second: bool) -> Timeline:
    """The span is widened to whole steps. Seconds that retention has deleted come as minutes."""
    grid = read_minute_grid(connection, node.id, *_whole(start_ms, end_ms, MINUTE_MS))
    if by_second:
        seconds = read_second_grid(connection, node.id, *_whole(start_ms, end_ms, 1000))
        if not _lacks_detail(grid, seconds):
            grid = seconds
    least_count = min(_LEAST_RATES_IN_MINUTE, grid.step_s)
    return Timeline(
        start_ms=grid.start_ms,
        end_ms=grid.time_ms(len(grid)),
        step_s=grid.step_s,
        heart_rate_bpm=plain_numbers(grid.heart_rate_bpm(least_count), 2),
        breathing_rate_bpm=plain_numbers(grid.breathing_rate_bpm(least_count), 2),
        episodes=[
            Episode(lane, grid.time_ms(first), grid.time_ms(after))
            for lane, flags in _lanes(grid, node.as_of_ms).items()
            for first, after in np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
            # A node's second is not quite the host's, so now and then a step holds no report though none was lost.
            if lane is not Lane.GAP or (after - first) * grid.step_s > 1
        ],
    )


def plain_numbers(values: Floats, decimals: int) -> list[float | None]:
    """Rounded, with None for NaN."""
    return [value if value == value else None for value in values.round(decimals).tolist()]


def _whole(start_ms: int, end_ms: int, step_ms: int) -> tuple[int, int]:
    return start_ms - start_ms % step_ms, end_ms + -end_ms % step_ms


def _lacks_detail(minutes: Grid, seconds: Grid) -> bool:
    # The first and the last minute may reach beyond the seconds.
    return int(seconds.report_count.sum()) < int(minutes.report_count[1:-1].sum())


def _lanes(grid: Grid, now_ms: int) -> dict[Lane, Flags]:
    least_s = min(_LEAST_SHOWN_S, grid.step_s)
    is_past = np.arange(len(grid)) < grid.index(now_ms - _IN_FLIGHT_MS)
    # A pause is first reported once it has lasted a while, so it is drawn from then on.
    return {
        Lane.IN_BED: grid.occupied_s >= least_s,
        Lane.MOVING: grid.moving_s > 0,
        Lane.PAUSE: grid.pause_s > 0,
        Lane.EMPTY: grid.empty_s >= least_s,
        Lane.UNKNOWN: grid.report_count - grid.known_s >= least_s,
        Lane.GAP: is_past & (grid.step_s - grid.report_count >= least_s),
    }
