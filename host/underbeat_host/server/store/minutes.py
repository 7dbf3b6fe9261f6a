"""Per-minute roll-ups. They hold only sums and extremes, so reports may be added in any order."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from operator import mul
from typing import Any

from sqlalchemy import BigInteger, Connection, case, cast, delete, func, literal, select, update

from underbeat_host.common.hrv import WINDOW_S
from underbeat_host.server.store.schema import MINUTE_MAXIMA, MINUTE_MINIMA, MINUTE_SUMS, minutes, night_summaries
from underbeat_host.server.store.streams import find_streams
from underbeat_protocol.reports import MAX_TIME_MS, STATES, Clock, Report, state_of
from underbeat_protocol.vitals import Reason

MINUTE_MS = 60_000
WINDOW_MS = 1000 * WINDOW_S  # of heart-rate variability
SUMMARISED_COLUMNS = ("node_id", "time_ms", "boot_id", *MINUTE_SUMS, *MINUTE_MINIMA, *MINUTE_MAXIMA)
_PAGE_STEPS = 2000
_STILL_ACTIVITY_TENTHS = 40  # in real beds, 999 of 1,000 resting seconds stay under about four times their level
OUT_OF_RANGE_CODES = tuple(1 + list(Reason).index(reason) for reason in (Reason.BELOW_RANGE, Reason.ABOVE_RANGE))
_STATE_SECONDS = {state: tuple(int(state is each) for each in STATES) for state in STATES}
_EXTREMES = (min,) * len(MINUTE_MINIMA) + (max,) * len(MINUTE_MAXIMA)


@dataclass(frozen=True, slots=True)
class Minute:
    """The reports of one minute, or of a longer step. A mean over many is a sum of sums over a sum of counts."""

    time_ms: int  # its start
    report_count: int
    starting_s: int
    empty_s: int
    moving_s: int
    resting_s: int
    fault_s: int
    uncertain_time_s: int  # reports whose clock is not `Clock.HOST`
    heart_rate_count: int
    heart_rate_sum_cbpm: int
    breathing_rate_count: int
    breathing_rate_sum_cbpm: int
    quality_sum_percent: int
    pause_count: int  # pauses first reported in it
    pause_s: int  # seconds that reported a pause
    beat_count: int
    interval_count: int
    interval_sum_ms: int
    interval_square_sum_ms2: int
    activity_count: int  # seconds that gave an activity; nodes of the first release give none
    movement_sum_tenths: int  # the activity beyond that of a still sleeper
    rhythm_count: int  # seconds from a node that can tell an irregular rhythm and a heart outside the range
    irregular_s: int
    below_range_s: int
    above_range_s: int
    heart_rate_min_cbpm: int | None
    breathing_rate_min_cbpm: int | None
    heart_rate_max_cbpm: int | None
    breathing_rate_max_cbpm: int | None
    stream: int = 0  # above 0 for reports that overlap others in time, as from a copied node

    @property
    def heart_rate_bpm(self) -> float | None:
        """The mean of the rates that were given."""
        return self.heart_rate_sum_cbpm / self.heart_rate_count / 100 if self.heart_rate_count else None

    @property
    def breathing_rate_bpm(self) -> float | None:
        """The mean of the rates that were given."""
        return self.breathing_rate_sum_cbpm / self.breathing_rate_count / 100 if self.breathing_rate_count else None


def read_minutes(
    connection: Connection, node_id: int, start_ms: int = 0, end_ms: int = MAX_TIME_MS, *, step_minutes: int = 1
) -> list[Minute]:
    """All of `iter_minutes` at once."""
    return list(iter_minutes(connection, node_id, start_ms, end_ms, step_minutes=step_minutes))


def iter_minutes(
    connection: Connection, node_id: int, start_ms: int = 0, end_ms: int = MAX_TIME_MS, *, step_minutes: int = 1
) -> Iterator[Minute]:
    """The minutes that start in a range and hold any report, one for each stream, read a page at a time.

    They are merged into steps on Unix time's own grid.
    """
    step_ms, streams = step_minutes * MINUTE_MS, find_streams(connection, node_id, start_ms, end_ms)
    step_start = (minutes.c.time_ms - minutes.c.time_ms % step_ms).label("step_start")
    own = (minutes.c.node_id == node_id) & (minutes.c.time_ms < end_ms)
    first_time = select(minutes.c.time_ms).where(own).order_by(minutes.c.time_ms).limit(1)
    values = (
        *(cast(func.sum(minutes.c[name]), BigInteger) for name in MINUTE_SUMS),
        *(func.min(minutes.c[name]) for name in MINUTE_MINIMA[1:]),
        *(func.max(minutes.c[name]) for name in MINUTE_MAXIMA[1:]),
    )
    while (first_ms := connection.scalar(first_time.where(minutes.c.time_ms >= start_ms))) is not None:
        start_ms = first_ms - first_ms % step_ms + _PAGE_STEPS * step_ms
        in_page = own & minutes.c.time_ms.between(first_ms, start_ms - 1)
        boot_ids = connection.scalars(select(minutes.c.boot_id).where(in_page).distinct())
        apart = {boot_id: streams[boot_id] for boot_id in boot_ids if streams.get(boot_id)}
        stream = (case(apart, value=minutes.c.boot_id, else_=0) if apart else literal(0)).label("stream")
        query = select(step_start, *values, stream).where(in_page).group_by("step_start", "stream")
        rows: Sequence[Any] = connection.execute(query.order_by("step_start", "stream")).all()
        yield from (Minute(*row) for row in rows)


def stored_span_ms(connection: Connection, node_id: int) -> tuple[int, int] | None:
    """The start of a node's first minute and the end of its last."""
    times = select(minutes.c.time_ms).where(minutes.c.node_id == node_id).limit(1)
    first_ms = connection.scalar(times.order_by(minutes.c.time_ms))
    last_ms = connection.scalar(times.order_by(minutes.c.time_ms.desc()))
    return None if first_ms is None or last_ms is None else (first_ms, last_ms + MINUTE_MS)


def summarise(node_id: int, boot_id: int, reports: Iterable[Report]) -> Iterator[tuple[Any, ...]]:
    """The rows that new reports add to `minutes`, with the values of `SUMMARISED_COLUMNS`."""
    by_minute: dict[int, list[tuple[Any, ...]]] = {}
    for report in reports:
        by_minute.setdefault(report.time_ms - report.time_ms % MINUTE_MS, []).append(_as_minute(report))
    for time_ms, rows in by_minute.items():
        if len(rows) == 1:  # as for every live report
            yield (node_id, time_ms, boot_id, *rows[0])
            continue
        columns = list(zip(*rows, strict=True))
        extremes = zip(_EXTREMES, columns[len(MINUTE_SUMS) :], strict=True)
        yield (
            *(node_id, time_ms, boot_id, *map(sum, columns[: len(MINUTE_SUMS)])),
            *(extreme(filter(None, column), default=None) for extreme, column in extremes),
        )


def _as_minute(report: Report) -> tuple[Any, ...]:
    """The sums, minima and maxima of a minute that holds only this report."""
    heart, breaths, activity = report.heart_rate_cbpm, report.breathing_rate_cbpm, report.activity_tenths or 0
    intervals, irregular = list(filter(None, report.beat_intervals_ms)), report.irregular
    return (
        *(1, *_STATE_SECONDS[state_of(report.state)], 0 if report.clock == Clock.HOST else 1),
        *((1, heart) if heart else (0, 0)),
        *((1, breaths) if breaths else (0, 0)),
        *(report.quality_percent, 1 if report.pause_began else 0, 1 if report.pause_s else 0),
        *(len(report.beat_ages_ms), len(intervals), sum(intervals), sum(map(mul, intervals, intervals))),
        *((1, max(0, activity - _STILL_ACTIVITY_TENTHS)) if activity else (0, 0)),
        *((0, 0) if irregular is None else (1, int(irregular))),
        *map((report.reason,).count, OUT_OF_RANGE_CODES),
        *(report.sequence, heart, breaths) * 2,
    )


def add_to_minutes(connection: Connection, rows: list[tuple[Any, ...]]) -> None:
    """Merge rows from `summarise` into the table."""
    if rows:
        connection.exec_driver_sql(_merge_statement(connection.dialect.name == "sqlite"), rows)


def delete_minutes(
    connection: Connection, node_id: int, start_ms: int = 0, end_ms: int = MAX_TIME_MS, boot_id: int | None = None
) -> None:
    """Delete the minutes that start in a range, of one boot or of all, and whatever was worked out from them."""
    own = [minutes.c.node_id == node_id, *([] if boot_id is None else [minutes.c.boot_id == boot_id])]
    connection.execute(delete(minutes).where(*own, minutes.c.time_ms.between(start_ms, end_ms - 1)))
    # The minutes beside them hold the variability of the whole window.
    start_ms, end_ms = start_ms - start_ms % WINDOW_MS, end_ms + -end_ms % WINDOW_MS
    beside = update(minutes).where(*own, minutes.c.time_ms.between(start_ms, end_ms - 1))
    connection.execute(beside.values(rmssd_ms=None, lf_hf=None, changed=1))
    forget_summaries(connection, node_id, start_ms, end_ms)


def forget_summaries(connection: Connection, node_id: int, start_ms: int = 0, end_ms: int = MAX_TIME_MS) -> None:
    """Delete the stored summaries of the nights that touch a range. They are made again when they are needed."""
    touching = (night_summaries.c.start_ms < end_ms) & (night_summaries.c.end_ms > start_ms)
    connection.execute(delete(night_summaries).where(night_summaries.c.node_id == node_id, touching))


@cache
def _merge_statement(is_sqlite: bool) -> str:
    # Plain SQL, because SQLAlchemy compiles an upsert anew on each call, and this one runs in every commit.
    least, greatest, slot = ("min", "max", "?") if is_sqlite else ("least", "greatest", "%s")
    merged = [f"{name} = minutes.{name} + excluded.{name}" for name in MINUTE_SUMS] + [
        f"{name} = coalesce({extreme}(minutes.{name}, excluded.{name}), minutes.{name}, excluded.{name})"
        for extreme, names in ((least, MINUTE_MINIMA), (greatest, MINUTE_MAXIMA))
        for name in names
    ]
    return (
        f"INSERT INTO minutes ({', '.join(SUMMARISED_COLUMNS)}, changed) "
        f"VALUES ({', '.join([slot] * len(SUMMARISED_COLUMNS))}, 1) "
        f"ON CONFLICT (node_id, time_ms, boot_id) DO UPDATE SET {', '.join(merged)}, changed = 1"
    )
