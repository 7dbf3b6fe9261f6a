"""References with one row for each beat or each reading: beat times, RR intervals and heart rates."""

from datetime import datetime, timedelta

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_edge.recording.names import SECONDS_PER_UNIT, words
from underbeat_edge.recording.series import moment, seconds_per_unit
from underbeat_edge.recording.table import Column, Content, Table
from underbeat_host.lab.readers.reference_columns import BEAT_STEPS_S, HEART_RATES_BPM, interval_unit_s
from underbeat_host.lab.readers.reference_types import BeatReference, RateReference
from underbeat_protocol.errors import UnderbeatError

MAX_LIST_ROWS = 2**25
_READING_STEPS_S = (0.2, 190.0)
_STAMP_DELAY_S = 2.5  # a chest strap sends its intervals about once a second, and they are stamped on arrival


def read_beats(table: Table, place: int, unit: str | None, sample_rate_hz: float | None) -> BeatReference:
    """Beat times, or the sample numbers of beats."""
    column = table.columns[place]
    times = _rows(table, [place])[:, 0]
    times = _in_order(times[np.isfinite(times)], table.label(place))
    rate_hz = sample_rate_hz or column.sample_rate_hz
    unit = unit or ("s" if column.content is Content.STAMPS else column.known_unit)
    if unit not in SECONDS_PER_UNIT and np.array_equal(times, np.round(times)) and times[0] < 1e9:
        if rate_hz:
            return checked_beats(np.unique(times) / rate_hz, table.start)
        if {"sample", "samples", "index", "indices", "idx"} & set(words(column.name)):
            raise UnderbeatError(f"{table.label(place)} counts samples; give --reference-rate")
    times_s, start = _seconds(times, column, unit, BEAT_STEPS_S)
    return checked_beats(np.unique(times_s), start or table.start)


def read_intervals(table: Table, place: int, time_place: int | None, unit: str | None) -> BeatReference:
    """Beat times from RR intervals. Without a time column, the first interval begins at time 0."""
    rows = _rows(table, [place] if time_place is None else [place, time_place])
    unit_s = SECONDS_PER_UNIT.get(unit or table.columns[place].known_unit or "") or interval_unit_s(rows[:, 0])
    if unit_s is None or not (rows[:, 0] > 0).any():
        raise UnderbeatError(f"{table.label(place)} holds no intervals of a heart, in seconds or in milliseconds")
    if time_place is None or np.isfinite(rows[:, 1]).sum() < 2:
        known = np.flatnonzero(rows[:, 0] > 0)
        if len(known) and len(known) <= known[-1] - known[0]:
            row = known[np.argmax(np.diff(known) > 1)] + 2
            raise UnderbeatError(f"interval {row} is missing, so later beats have no time; add a time column")
        return checked_beats(np.r_[0, np.cumsum(rows[known, 0])] * unit_s, table.start)

    rows = rows[np.isfinite(rows[:, 1])]
    column = table.columns[time_place]
    _in_order(rows[:, 1], table.label(time_place), reversible=False)
    stamps_s, start = _seconds(rows[:, 1], column, column.known_unit, BEAT_STEPS_S)
    intervals_s = rows[:, 0] * unit_s
    steps_s = np.diff(stamps_s)
    # A row's time may be that of the beat that ends its interval, or of the one that begins it.
    if any(np.mean(~(np.abs(steps_s - part) > 0.002)) > 0.9 for part in (intervals_s[1:], intervals_s[:-1])):
        return checked_beats(np.unique(stamps_s), start or table.start)
    known = np.flatnonzero(intervals_s > 0)
    return checked_beats(_joined(stamps_s[known], intervals_s[known]), start or table.start)


def read_rates(
    table: Table, place: int, time_place: int | None, unit: str | None, sample_rate_hz: float | None
) -> RateReference:
    """Heart rates with their times, or at a fixed rate."""
    start = table.start
    if time_place is None:
        if not (rate_hz := sample_rate_hz or table.columns[place].sample_rate_hz):
            raise UnderbeatError("the heart rates have no times; give --reference-time-column or --reference-rate")
        rates_bpm = _rows(table, [place])[:, 0]
        times_s = np.arange(len(rates_bpm)) / rate_hz
    else:
        rows = _rows(table, [time_place, place])
        rows = rows[np.isfinite(rows[:, 0])]
        times = _in_order(rows[:, 0], table.label(time_place))
        rates_bpm = rows[:, 1] if times[0] == rows[0, 0] else rows[::-1, 1]
        column = table.columns[time_place]
        times_s, start = _seconds(times, column, unit or column.known_unit, _READING_STEPS_S)
        times_s, firsts = np.unique(times_s, return_index=True)
        if 2 * len(firsts) < len(times) and (len(firsts) < 2 or np.median(np.diff(times_s)) > 2):
            raise UnderbeatError(f"many rows share each time in {table.label(time_place)}; export it with seconds")
        rates_bpm = rates_bpm[firsts]
    # Monitors write 0, -1 or 511 when they have lost the pulse.
    plausible = (rates_bpm >= HEART_RATES_BPM[0]) & (rates_bpm <= HEART_RATES_BPM[1])
    if not plausible.any():
        raise UnderbeatError(
            f"{table.label(place)} holds no heart rate between {HEART_RATES_BPM[0]:g} and {HEART_RATES_BPM[1]:g} bpm"
        )
    return RateReference(times_s, np.where(plausible, rates_bpm, np.nan), start or table.start)


def _rows(table: Table, places: list[int]) -> Samples:
    if len({table.columns[place].rows for place in places}) > 1:
        raise UnderbeatError(f"{table.listing(places)} differ in length")
    if table.columns[places[0]].rows > MAX_LIST_ROWS:
        raise UnderbeatError(f"a list of beats or rates may have at most {MAX_LIST_ROWS:,} rows")
    return np.concatenate([np.empty((0, len(places))), *table.chunks(places)])


def _in_order(times: Samples, label: str, reversible: bool = True) -> Samples:
    if len(times) < 2:
        raise UnderbeatError(f"{label} has fewer than two times")
    steps = np.diff(times)
    if reversible and (steps <= 0).all() and steps.any():  # newest first, as phones export
        return times[::-1]
    if (steps < 0).any():
        back = int(np.argmax(steps < 0))
        raise UnderbeatError(f"{label} goes back from {times[back]:.13g} to {times[back + 1]:.13g}")
    return times


def _seconds(
    times: Samples, column: Column, unit: str | None, likely_steps_s: tuple[float, float]
) -> tuple[Samples, datetime | None]:
    """Rising times in seconds. Wall-clock times come to count from the first, and plain ones stay as they are."""
    if column.content is Content.STAMPS:
        start = column.start and column.start + timedelta(seconds=float(times[0]))
        return times - times[0], start
    steps = np.diff(times)
    unit_s = seconds_per_unit(unit, times[0], float(np.median(steps[steps > 0])) if steps.any() else 0, likely_steps_s)
    start = moment(float(times[0]), unit_s)
    if start is None:
        return times * unit_s, None
    return np.round((times - times[0]) * unit_s, 4), start  # such large numbers are not exact beyond that


def _joined(stamps_s: Samples, intervals_s: Samples) -> Samples:
    """Add the intervals up, and let the rough stamps place only the start and whatever follows a dropout."""
    ends_s = np.cumsum(intervals_s)
    delays_s = stamps_s - ends_s
    breaks = np.flatnonzero(np.diff(delays_s) > _STAMP_DELAY_S) + 1
    runs = []
    for rows in np.split(np.arange(len(ends_s)), breaks):
        runs.append(np.r_[ends_s[rows[0]] - intervals_s[rows[0]], ends_s[rows]] + delays_s[rows[:30]].min())
    return np.unique(np.concatenate(runs))


def checked_beats(times_s: Samples, start: datetime | None) -> BeatReference:
    """Refuse times that no heart beats at, which a wrong unit or kind gives."""
    if len(times_s) < 2:
        raise UnderbeatError("the file holds fewer than two beats")
    step_s = float(np.median(np.diff(times_s)))
    if not BEAT_STEPS_S[0] <= step_s <= BEAT_STEPS_S[1]:
        raise UnderbeatError(f"beats would be {step_s:.3g} s apart; check --reference-kind and --reference-unit")
    return BeatReference(times_s, start)
