"""A night's estimated sleep: when it began, how long it lasted, and how often it broke."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from underbeat_host.common.arrays import Flags
from underbeat_host.server.nights.grid import Grid, runs
from underbeat_host.server.nights.sleep_model import MODEL, heart_rate_spread, sleep_features, smooth_movement
from underbeat_host.server.nights.stays import LEAST_EXIT_S, Stays

LEAST_ESTIMATE_MINUTES = 30
_LEAST_SLEEP_MINUTES = 5
_LEAST_WAKING_MINUTES = 3
_HALF_MINUTE_S = 30
_LEAST_RATES_IN_MINUTE = 10


@dataclass(frozen=True, slots=True)
class Sleep:
    """What a night's minutes add up to."""

    asleep: Flags
    known: Flags  # the minutes that are asleep, awake or out of bed
    onset: int | None  # the minute in which sleep began
    wakings: int


def estimate_sleep(grid: Grid, stays: Stays) -> Sleep | None:
    """None if the node gave too little activity, as a node of the first release always does."""
    measured = stays.in_bed & (grid.activity_count >= _HALF_MINUTE_S) & (grid.occupied_s >= _HALF_MINUTE_S)
    if measured.sum() < LEAST_ESTIMATE_MINUTES:
        return None
    first, after = runs(stays.in_bed)[0][0], runs(stays.in_bed)[-1][1]
    in_bed, night = stays.in_bed[first:after], slice(first, after)
    features = sleep_features(
        smooth_movement(np.where(in_bed, grid.movement_sum_tenths[night], 0.0)),
        heart_rate_spread(np.where(in_bed, grid.heart_rate_bpm(_LEAST_RATES_IN_MINUTE)[night], np.nan)),
        np.cumsum(in_bed, dtype=np.float64) - 1,
    )
    away = grid.empty_s >= LEAST_EXIT_S // 2  # the shortest exit may be split between two minutes
    asleep = measured & ~away
    asleep[night] &= ~MODEL.awake(features)
    return tally_sleep(asleep, measured | away, away)


def tally_sleep(asleep: Flags, known: Flags, away: Flags) -> Sleep:
    """A minute that is not known neither ends a spell of sleep nor makes a waking."""
    minutes = np.flatnonzero(known)
    spells = [(first, after) for first, after in runs(asleep[minutes]) if after - first >= _LEAST_SLEEP_MINUTES]
    wakings = sum(
        bool((~asleep[between]).sum() >= _LEAST_WAKING_MINUTES or away[between].any())
        for between in (minutes[after:first] for (_, after), (first, _) in pairwise(spells))
    )
    return Sleep(asleep, known, int(minutes[spells[0][0]]) if spells else None, wakings)
