"""Deleting old detail. Roll-ups and gaps stay, so trends still reach back for years."""

from collections.abc import Iterator

from sqlalchemy import Connection, delete, or_, select, tuple_

from underbeat_host.server.store.database import Database
from underbeat_host.server.store.history import SequenceRange, sequence_ranges
from underbeat_host.server.store.schema import beats, boots, raw_blocks, reports
from underbeat_host.server.store.variability import store_hrv
from underbeat_protocol.reports import Clock

_STEP_ROWS = 5000  # a transaction this small holds up no live report


def delete_detail(database: Database, node_id: int, before_ms: int) -> Iterator[int]:
    """Delete a node's reports, beats and raw samples from before a time, a step each time that it is advanced.

    Yields how many reports or raw blocks went. A report whose time is only the node's guess may be new, so it stays
    until the host has known its boot for that long.
    """
    store_hrv(database, node_id, before_ms)
    with database.reading() as connection:
        if connection.scalar(select(boots.c.id).where(boots.c.node_id == node_id, boots.c.retime_from > 0).limit(1)):
            return  # some of its times are wrong, and are being corrected
        spans = sequence_ranges(connection, node_id, 0, before_ms)
    for span in spans:
        while True:
            with database.reading() as connection:
                sequences = _next_old(connection, span, before_ms)
            if not sequences:
                break
            with database.writing() as connection:
                for table in (beats, reports):
                    doomed = table.c.sequence.in_(sequences)
                    connection.execute(delete(table).where(table.c.boot_id == span.boot_id, doomed))
            span = span._replace(first=sequences[-1])
            yield len(sequences)
    key = (raw_blocks.c.boot_id, raw_blocks.c.first_sample)
    old = select(*key).where(raw_blocks.c.node_id == node_id, raw_blocks.c.time_ms < before_ms).limit(_STEP_ROWS)
    while True:
        with database.writing() as connection:
            count = connection.execute(delete(raw_blocks).where(tuple_(*key).in_(old))).rowcount
        if not count:
            return
        yield count


def _next_old(connection: Connection, span: SequenceRange, before_ms: int) -> list[int]:
    first_heard_ms = select(boots.c.first_heard_ms).where(boots.c.id == span.boot_id).scalar_subquery()
    query = (
        select(reports.c.sequence)
        .where(reports.c.boot_id == span.boot_id, reports.c.sequence.between(span.first, span.last))
        .where(reports.c.time_ms < before_ms, or_(reports.c.clock != int(Clock.NODE), first_heard_ms < before_ms))
        .order_by(reports.c.sequence)
        .limit(_STEP_ROWS)
    )
    return list(connection.scalars(query))
