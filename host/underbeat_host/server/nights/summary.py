"""A night in ten figures, each with how much of the night it rests on."""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sqlalchemy import Connection, func, select

from underbeat_host.common.arrays import Floats
from underbeat_host.common.hrv import WINDOW_S
from underbeat_host.server.nights.calendar import Night
from underbeat_host.server.nights.grid import Counts, Grid, read_minute_grid
from underbeat_host.server.nights.stays import Stays, find_stays
from underbeat_host.server.nights.variability import read_beat_windows, sdnn_windows
from underbeat_host.server.store.nodes import Node
from underbeat_host.server.store.schema import minutes

_LEAST_RATES_IN_MINUTE = 20
_LEAST_MINUTES = 3
_LOWEST_OVER_MINUTES = 5
_LEAST_PAUSE_WATCH_S = 600
_REMEMBERED_NIGHTS = 10_000  # about 20 MB


@dataclass(frozen=True, slots=True)
class Figure:
    """A value, or null if too little was measured, and the share of the night that it rests on, from 0 to 1."""

    value: float | None
    coverage: float


UNKNOWN = Figure(None, 0.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class NightSummary:
    """One night. Each coverage is a share of the time from `start_ms` to `end_ms`."""

    night: date  # of its evening
    time_zone: str
    simulated: bool
    finished: bool
    day_start_ms: int  # the noons around it
    day_end_ms: int
    start_ms: int
    end_ms: int
    went_to_bed_ms: int | None
    got_up_ms: int | None
    other_time_in_bed_s: int  # between the same noons: naps
    uncertain_time_s: int  # reported by a node whose clock was not set
    figures: dict[str, Figure]


def summarise_night(connection: Connection, node: Node, night: Night, *, with_beats: bool = True) -> NightSummary:
    """Without beats it is far quicker, and lacks only RMSSD and LF/HF."""
    grid = read_minute_grid(connection, node.id, night.start_ms, night.end_ms)
    stays = find_stays(grid, night, node.as_of_ms)
    start_ms, end_ms = grid.time_ms(stays.first), grid.time_ms(stays.after)
    figures = _minute_figures(grid, stays) | {"rmssd_ms": UNKNOWN, "lf_hf": UNKNOWN}
    if with_beats and stays.in_bed.any():
        windows = read_beat_windows(connection, node.id, start_ms, end_ms)
        for key in ("rmssd_ms", "lf_hf"):
            given = [hrv for hrv in windows if getattr(hrv, key) is not None]
            filled_s = WINDOW_S * sum(hrv.coverage for hrv in given)
            figures[key] = _figure(_median(np.array([getattr(hrv, key) for hrv in given])), filled_s, stays)
    return NightSummary(
        night=night.evening,
        time_zone=night.time_zone,
        simulated=node.simulated,
        finished=node.as_of_ms >= (night.end_ms if stays.got_up is None else night.core_ms[1]),
        day_start_ms=night.start_ms,
        day_end_ms=night.end_ms,
        start_ms=start_ms,
        end_ms=end_ms,
        went_to_bed_ms=None if stays.went_to_bed is None else grid.time_ms(stays.went_to_bed),
        got_up_ms=None if stays.got_up is None else grid.time_ms(stays.got_up),
        other_time_in_bed_s=int(grid.occupied_s[~stays.in_bed & (grid.resting_s > 0)].sum()),
        uncertain_time_s=int(grid.uncertain_time_s[stays.first : stays.after].sum()),
        figures=figures,
    )


class Summaries:
    """Remembers past nights until their data changes, as when a backlog comes in. Any thread may use it."""

    def __init__(self) -> None:
        self._known: OrderedDict[tuple[object, ...], NightSummary] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, connection: Connection, node: Node, night: Night, *, with_beats: bool = True) -> NightSummary:
        """As `summarise_night`."""
        if node.as_of_ms < night.end_ms:
            return summarise_night(connection, node, night, with_beats=with_beats)
        totals = select(func.sum(minutes.c.report_count), func.sum(minutes.c.boot_id)).where(
            minutes.c.node_id == node.id, minutes.c.time_ms.between(night.start_ms, night.end_ms - 1)
        )
        key = (node.id, night, with_beats, *connection.execute(totals).one())
        with self._lock:
            summary = self._known.pop(key, None)
        summary = summary or summarise_night(connection, node, night, with_beats=with_beats)
        with self._lock:
            self._known[key] = summary
            if len(self._known) > _REMEMBERED_NIGHTS:
                self._known.popitem(last=False)
        return summary


def _minute_figures(grid: Grid, stays: Stays) -> dict[str, Figure]:
    in_bed = stays.in_bed
    known_s = int(np.minimum(grid.known_s, 60)[stays.first : stays.after].sum())

    def total(value: float) -> Figure:
        return _figure(value if known_s else None, known_s, stays)

    def of_rates(value: float | None, rates_bpm: Floats, count: Counts) -> Figure:
        enough = np.isfinite(rates_bpm).sum() >= _LEAST_MINUTES
        return _figure(value if enough else None, int(count[np.isfinite(rates_bpm)].sum()), stays)

    heart_bpm = np.where(in_bed, grid.heart_rate_bpm(_LEAST_RATES_IN_MINUTE), np.nan)
    breathing_bpm = np.where(in_bed, grid.breathing_rate_bpm(_LEAST_RATES_IN_MINUTE), np.nan)
    # Rest in which nothing was followed could hide any number of pauses.
    followed = in_bed & (grid.heart_rate_count + grid.breathing_rate_count + grid.pause_s > 0)
    watched_s = int(grid.resting_s[followed].sum())
    pauses = 3600 * int(grid.pause_count[followed].sum()) / watched_s if watched_s >= _LEAST_PAUSE_WATCH_S else None
    sdnn_ms, filled_s = sdnn_windows(grid, in_bed)
    return {
        # Boots that overlap after a clock's step must not make a night longer than it was.
        "time_in_bed_s": total(min(int(grid.occupied_s[in_bed].sum()), 60 * int(in_bed.sum()))),
        "exits": total(stays.exits),
        "restless_s": total(int(grid.moving_s[in_bed].sum())),
        "pauses_per_hour": _figure(pauses, watched_s, stays),
        "breathing_rate_bpm": of_rates(_median(breathing_bpm), breathing_bpm, grid.breathing_rate_count),
        "resting_heart_rate_bpm": of_rates(_median(heart_bpm), heart_bpm, grid.heart_rate_count),
        "lowest_heart_rate_bpm": of_rates(_lowest(heart_bpm), heart_bpm, grid.heart_rate_count),
        "sdnn_ms": _figure(_median(sdnn_ms), float(filled_s.sum()), stays),
    }


def _figure(value: float | None, basis_s: float, stays: Stays) -> Figure:
    if value is None:
        return UNKNOWN
    return Figure(round(value, 2), round(min(float(basis_s) / (60 * (stays.after - stays.first)), 1.0), 4))


def _median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def _lowest(rates_bpm: Floats) -> float | None:
    """A median, so that one or two wrong minutes do not set the night's record."""
    if len(rates_bpm) < _LOWEST_OVER_MINUTES:  # a date that the zone skipped
        return None
    windows = np.sort(sliding_window_view(rates_bpm, _LOWEST_OVER_MINUTES))  # NaN sorts last
    middles = windows[:, _LOWEST_OVER_MINUTES // 2]
    return float(np.nanmin(middles)) if np.isfinite(middles).any() else None
