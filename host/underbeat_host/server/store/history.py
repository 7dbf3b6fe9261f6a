"""Reading what a node reported: in the order of boot and sequence, chosen by wall-clock time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, case, func, select

from underbeat_host.server.store.minutes import MINUTE_MS
from underbeat_host.server.store.schema import beats, boots, gaps, minutes, reports
from underbeat_protocol.boots import lineage, start_count
from underbeat_protocol.reports import MAX_TIME_MS, Clock, Report, join_activity_and_rhythm, unpack_vitals
from underbeat_protocol.vitals import Vitals

_PAGE_REPORTS = 10_000
_OLDEST_BEAT_MS = 33_000  # the greatest age that a report can give a beat
_CLOCK = case((reports.c.correction_ms.is_(None), reports.c.clock), else_=int(Clock.STEPPED))
_REPORT_COLUMNS = [_CLOCK if column is reports.c.clock else column for column in list(reports.c)[1:-1]]


class StoredReport(NamedTuple):
    """One second."""

    boot_number: int  # 1 for the node's first boot
    report: Report
    boot_id: int = 0

    @property
    def vitals(self) -> Vitals:
        """As the node's pipeline gave them."""
        return unpack_vitals(self.report)


class StoredBeat(NamedTuple):
    """One heartbeat."""

    boot_number: int
    time_ms: int
    signal_time_ms: int  # since that boot's first sample, so no clock's correction shows in it
    interval_ms: int | None
    clock: int


@dataclass(frozen=True, slots=True)
class Gap:
    """Reports that were measured and are not stored. Time in which a node was off is no gap."""

    boot_number: int
    first_sequence: int
    report_count: int
    start_ms: int  # estimated from the reports beside it
    end_ms: int
    cause: str  # a `GapCause`


class SequenceRange(NamedTuple):
    """Part of a boot, both ends included."""

    boot_id: int
    first: int
    last: int


def boot_numbers(connection: Connection, node_id: int) -> dict[int, int]:
    """Each boot's place in the node's life, by row id.

    Boots are in the order in which they were heard of, because a read-only or restored card repeats its count of
    starts. The count only places a boot that was first heard of through the spool of a later one.
    """
    query = select(boots.c.id, boots.c.boot, boots.c.had_session).where(boots.c.node_id == node_id)
    ordered: list[tuple[int, int]] = []
    for boot_id, boot, had_session in connection.execute(query.order_by(boots.c.id)):
        place, passed_count = len(ordered), math.inf
        while not had_session and place:
            other = ordered[place - 1][1]
            if lineage(other) != lineage(boot) or not start_count(boot) < start_count(other) <= passed_count:
                break
            place, passed_count = place - 1, start_count(other)
        ordered.insert(place, (boot_id, boot))
    return {boot_id: number for number, (boot_id, _) in enumerate(ordered, 1)}


def sequence_ranges(connection: Connection, node_id: int, start_ms: int, end_ms: int) -> list[SequenceRange]:
    """Ranges that hold every report of a span of time, and perhaps some more."""
    query = (
        select(minutes.c.boot_id, func.min(minutes.c.first_sequence), func.max(minutes.c.last_sequence))
        .where(minutes.c.node_id == node_id, minutes.c.time_ms > start_ms - MINUTE_MS, minutes.c.time_ms < end_ms)
        .group_by(minutes.c.boot_id)
    )
    return [SequenceRange(*row) for row in connection.execute(query)]


def read_reports(
    connection: Connection, node_id: int, start_ms: int = 0, end_ms: int = MAX_TIME_MS, *, with_beats: bool = True
) -> Iterator[StoredReport]:
    """The reports of a span of time, read a page at a time. Without their beats it is twice as quick."""
    for number, page in _pages(connection, node_id, start_ms, end_ms):
        for report in read_sequences(connection, page, with_beats=with_beats):
            if start_ms <= report.time_ms < end_ms:
                yield StoredReport(number, report, page.boot_id)


def read_sequences(connection: Connection, span: SequenceRange, *, with_beats: bool = True) -> list[Report]:
    """The stored reports of part of a boot."""
    beats_of: dict[int, tuple[tuple[int, ...], tuple[int | None, ...]]] = {}
    no_beats = ((), ())
    query = (
        select(*_REPORT_COLUMNS)
        .where(reports.c.boot_id == span.boot_id, reports.c.sequence.between(span.first, span.last))
        .order_by(reports.c.sequence)
    )
    # Before the beats, so that no report committed in between lacks its own.
    rows: Sequence[Any] = connection.execute(query).all()
    if with_beats:
        beat_query = (
            select(beats.c.sequence, beats.c.age_ms, beats.c.interval_ms)
            .where(beats.c.boot_id == span.boot_id, beats.c.sequence.between(span.first, span.last))
            .order_by(beats.c.sequence, beats.c.position)
        )
        for sequence, age_ms, interval_ms in connection.execute(beat_query).all():
            ages_ms, intervals_ms = beats_of.get(sequence, no_beats)
            beats_of[sequence] = (*ages_ms, age_ms), (*intervals_ms, interval_ms)
    return [
        Report(*(row[:-2] + beats_of.get(row[0], no_beats) + (join_activity_and_rhythm(*row[-2:]),))) for row in rows
    ]


def read_beats(
    connection: Connection, node_id: int, start_ms: int = 0, end_ms: int = MAX_TIME_MS
) -> Iterator[StoredBeat]:
    """The beats of a span of time."""
    time_ms = reports.c.time_ms - beats.c.age_ms
    for number, page in _pages(connection, node_id, start_ms - _OLDEST_BEAT_MS, end_ms + _OLDEST_BEAT_MS):
        query = (
            select(time_ms, beats.c.sequence, beats.c.age_ms, beats.c.interval_ms, _CLOCK)
            .join_from(
                beats, reports, (reports.c.boot_id == beats.c.boot_id) & (reports.c.sequence == beats.c.sequence)
            )
            .where(beats.c.boot_id == page.boot_id, beats.c.sequence.between(page.first, page.last))
            .where(reports.c.sequence.between(page.first, page.last))  # PostgreSQL does not infer this
            .order_by(beats.c.sequence, beats.c.position)
        )
        for beat_ms, sequence, age_ms, interval_ms, clock in connection.execute(query).all():
            if start_ms <= beat_ms < end_ms:
                yield StoredBeat(number, beat_ms, 1000 * sequence - age_ms, interval_ms, clock)


def read_gaps(connection: Connection, node_id: int, start_ms: int = 0, end_ms: int = MAX_TIME_MS) -> list[Gap]:
    """The gaps that touch a span of time."""
    rows = connection.execute(select(gaps).join(boots).where(boots.c.node_id == node_id)).all()
    numbers = boot_numbers(connection, node_id)
    found = []
    for boot_id, first, last, first_time_ms, cause in rows:
        count = last - first + 1
        gap = Gap(numbers[boot_id], first, count, first_time_ms - 1000, first_time_ms + 1000 * (count - 1), cause)
        if gap.start_ms < end_ms and gap.end_ms > start_ms:
            found.append(gap)
    return sorted(found, key=lambda gap: (gap.boot_number, gap.first_sequence))


def _pages(connection: Connection, node_id: int, start_ms: int, end_ms: int) -> Iterator[tuple[int, SequenceRange]]:
    spans = sequence_ranges(connection, node_id, start_ms, end_ms)
    numbers = boot_numbers(connection, node_id)
    for boot_id, first, last in sorted(spans, key=lambda span: numbers[span.boot_id]):
        following = select(func.min(reports.c.sequence)).where(reports.c.boot_id == boot_id)
        # Seeking each page's start steps over gaps and deleted years at no cost.
        while (start := connection.scalar(following.where(reports.c.sequence.between(first, last)))) is not None:
            end = min(start + _PAGE_REPORTS - 1, last)
            yield numbers[boot_id], SequenceRange(boot_id, start, end)
            if end == last:
                break
            first = end + 1
