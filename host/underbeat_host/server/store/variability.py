"""RMSSD and LF/HF for each five minutes. They are no sums, so they are filled into `minutes` afterwards."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from sqlalchemy import BigInteger, Connection, Text, bindparam, cast, func, select, update

from underbeat_host.common.arrays import Floats
from underbeat_host.common.hrv import MIN_COVERAGE, WINDOW_S, measure_hrv
from underbeat_host.server.store.database import Database
from underbeat_host.server.store.minutes import WINDOW_MS, forget_summaries
from underbeat_host.server.store.schema import beats, contacts, minutes, reports
from underbeat_host.server.store.schema.rollups import IS_CHANGED

_STEP_MS = 6 * 3_600_000  # a transaction this small holds up no live report
_INTERVAL_LIMIT_MS = 65_536
# Fetched as one text. Row by row, each beat would wait its turn for the interpreter's lock.
_PACKED_BEAT = (cast(beats.c.sequence, BigInteger) * 1000 - beats.c.age_ms) * _INTERVAL_LIMIT_MS + beats.c.interval_ms
_BEATS_OF_WINDOW = (
    select(func.aggregate_strings(cast(_PACKED_BEAT, Text), ","))
    .select_from(beats)
    .join(reports, (reports.c.boot_id == beats.c.boot_id) & (reports.c.sequence == beats.c.sequence))
    .where(beats.c.boot_id == bindparam("boot"), beats.c.interval_ms > 0)
    .where(*(table.c.sequence.between(bindparam("first"), bindparam("last")) for table in (beats, reports)))
    .where(reports.c.time_ms >= bindparam("start_ms"), reports.c.time_ms < bindparam("end_ms"))
)
_CHANGED_TIME = (
    select(minutes.c.time_ms)
    .where(minutes.c.node_id == bindparam("node"), IS_CHANGED)
    .where(minutes.c.time_ms >= bindparam("start"), minutes.c.time_ms < bindparam("end"))
    .limit(1)
)
_CHANGED_SPAN = select(
    *(_CHANGED_TIME.order_by(order).scalar_subquery() for order in (minutes.c.time_ms, minutes.c.time_ms.desc()))
)
# A minute that has gained a report since it was read stays marked as changed.
_STORE = (
    update(minutes)
    .where(minutes.c.node_id == bindparam("node"), minutes.c.time_ms == bindparam("time"))
    .where(minutes.c.boot_id == bindparam("boot"), minutes.c.report_count == bindparam("reports"))
    .values(rmssd_ms=bindparam("rmssd"), lf_hf=bindparam("ratio"), changed=0)
)


class MinuteVariability(NamedTuple):
    """A row of `minutes`, with the variability of the window that it lies in."""

    time_ms: int
    boot_id: int
    report_count: int
    rmssd_ms: float | None
    lf_hf: float | None


def measure_window(times_ms: Floats, intervals_ms: Floats) -> tuple[float | None, float | None]:
    """RMSSD and LF/HF of the trusted intervals of one window.

    Beats are timed by the samples of their boot, so that a correction of the wall clock parts no neighbours.
    """
    times_ms, order = np.unique(times_ms, return_index=True)
    hrv = measure_hrv((times_ms - times_ms[:1]) / 1000, intervals_ms[order], 0, WINDOW_S)
    return (None, None) if hrv is None else (hrv.rmssd_ms, hrv.lf_hf)


def measure_changed(connection: Connection, node_id: int, start_ms: int, end_ms: int) -> Iterator[MinuteVariability]:
    """Work out, from the stored beats, every window that holds a changed minute. Both times are whole windows."""
    names = ("report_count", "interval_count", "interval_sum_ms", "first_sequence", "last_sequence", "changed")
    query = (
        select(minutes.c.time_ms, minutes.c.boot_id, minutes.c.rmssd_ms, minutes.c.lf_hf, *minutes.c[names])
        .where(minutes.c.node_id == node_id, minutes.c.time_ms.between(start_ms, end_ms - 1))
        .order_by(minutes.c.boot_id, minutes.c.time_ms)
    )
    stored = connection.execute(query).all()
    for (boot_id, window), group in groupby(stored, lambda row: (row.boot_id, row.time_ms // WINDOW_MS)):
        rows = list(group)
        if not any(row.changed for row in rows):
            continue
        measured: tuple[float | None, float | None] | None = (None, None)
        if sum(row.interval_sum_ms for row in rows) >= MIN_COVERAGE * WINDOW_MS:
            span = {"boot": boot_id, "start_ms": window * WINDOW_MS, "end_ms": (window + 1) * WINDOW_MS}
            span |= {"first": min(row.first_sequence for row in rows), "last": max(row.last_sequence for row in rows)}
            packed = np.fromstring(connection.scalar(_BEATS_OF_WINDOW, span) or "", np.int64, sep=",")
            # If retention has deleted some of the beats, what was worked out from all of them stays.
            is_whole = len(packed) >= sum(row.interval_count for row in rows)
            measured = measure_window(*np.divmod(packed, _INTERVAL_LIMIT_MS)) if is_whole else None
        for row in rows:
            yield MinuteVariability(row.time_ms, boot_id, row.report_count, *(measured or (row.rmssd_ms, row.lf_hf)))


def changed_span_ms(connection: Connection, node_id: int, start_ms: int, end_ms: int) -> tuple[int, int] | None:
    """Whole windows, from the first changed minute of a range to the last."""
    first_ms, last_ms = connection.execute(_CHANGED_SPAN, {"node": node_id, "start": start_ms, "end": end_ms}).one()
    if first_ms is None:
        return None
    return first_ms - first_ms % WINDOW_MS, last_ms - last_ms % WINDOW_MS + WINDOW_MS


def store_newest_hrv(database: Database, node_id: int, before_ms: int) -> bool:
    """Store a few hours of the newest changed minutes before a time. Tells whether there were any."""
    with database.reading() as connection:
        if not (span_ms := changed_span_ms(connection, node_id, 0, before_ms)):
            return False
        start_ms, end_ms = max(span_ms[0], span_ms[1] - _STEP_MS), span_ms[1]
        found = list(measure_changed(connection, node_id, start_ms, end_ms))
    names = ("time", "boot", "reports", "rmssd", "ratio")
    with database.writing() as connection:
        lock_measurements(connection, node_id)
        if found:
            connection.execute(_STORE, [dict(zip(names, row, strict=True), node=node_id) for row in found])
        forget_summaries(connection, node_id, start_ms, end_ms)
    return True


def store_hrv(database: Database, node_id: int, before_ms: int) -> None:
    """Store the variability of every window that begins before a time, so that its beats may be deleted."""
    while store_newest_hrv(database, node_id, before_ms):
        pass


def lock_measurements(connection: Connection, node_id: int) -> None:
    """Take the lock that a host needs to store a node's reports, and an erasure to delete them."""
    connection.execute(select(contacts.c.node_id).where(contacts.c.node_id == node_id).with_for_update())
