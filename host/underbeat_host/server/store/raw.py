"""Raw samples, which a node streams only on request."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, func, select, update

from underbeat_edge.pipeline import Samples
from underbeat_host.server.store.database import now_ms, upsert
from underbeat_host.server.store.history import boot_numbers
from underbeat_host.server.store.schema import nodes, raw_blocks
from underbeat_protocol.front_end import FrontEnd, Signal
from underbeat_protocol.messages import Raw
from underbeat_protocol.reports import MAX_TIME_MS

_PAGE_BLOCKS = 1000


@dataclass(frozen=True, slots=True)
class RawBlock:
    """Up to a second of samples."""

    boot_id: int
    first_sample: int  # counted from that boot's start
    time_ms: int  # of the first sample
    front_end: FrontEnd
    samples: Samples


def request_raw(connection: Connection, node_id: int, duration_s: float) -> None:
    """Have a node stream for at least so long. It stops by itself, so a caller that dies leaves nothing running."""
    until_ms = now_ms() + round(1000 * duration_s)
    lease = update(nodes).where(nodes.c.id == node_id, nodes.c.raw_until_ms < until_ms)
    connection.execute(lease.values(raw_until_ms=until_ms))


def write_raw(connection: Connection, blocks: Sequence[tuple[int, int, Raw]]) -> None:
    """Store messages, each with its node id and boot id, unless they are there already."""
    fields = raw_blocks.c.keys()[3:]
    rows = [
        {"node_id": node_id, "boot_id": boot_id, "first_sample": raw.first_sample}
        | {name: getattr(raw, name) for name in fields}
        for node_id, boot_id, raw in blocks
    ]
    if rows:
        connection.execute(upsert(connection, raw_blocks).on_conflict_do_nothing(), rows)


def read_raw(connection: Connection, node_id: int, start_ms: int = 0, end_ms: int = MAX_TIME_MS) -> Iterator[RawBlock]:
    """The blocks that start in a span of time, boot after boot, so that two copies of a node never take turns."""
    blocks = raw_blocks.c
    in_span = blocks.time_ms.between(start_ms, end_ms - 1)
    boots = select(blocks.boot_id, func.min(blocks.first_sample), func.max(blocks.first_sample))
    boots = boots.where(blocks.node_id == node_id, in_span).group_by(blocks.boot_id)
    for boot_id, first, last in connection.execute(boots.order_by(func.min(blocks.time_ms), blocks.boot_id)).all():
        page = select(raw_blocks).where(blocks.boot_id == boot_id, in_span).order_by(blocks.first_sample)
        while rows := connection.execute(
            page.where(blocks.first_sample.between(first, last)).limit(_PAGE_BLOCKS)
        ).all():
            yield from map(_block, rows)
            first = rows[-1].first_sample + 1


def read_latest_raw(connection: Connection, node_id: int, duration_s: float) -> list[RawBlock]:
    """The last stretch of that length, from the latest boot that streamed any."""
    for boot_id in reversed(boot_numbers(connection, node_id)):
        of_boot = select(raw_blocks).where(raw_blocks.c.boot_id == boot_id)
        if last := connection.execute(of_boot.order_by(raw_blocks.c.first_sample.desc()).limit(1)).first():
            recent = raw_blocks.c.first_sample >= last.first_sample - round(duration_s * last.sample_rate_hz)
            return list(map(_block, connection.execute(of_boot.where(recent).order_by(raw_blocks.c.first_sample))))
    return []


def join_blocks(blocks: Iterable[RawBlock]) -> Iterator[Samples]:
    """One stream for a pipeline, with up to a few seconds of NaN wherever samples are missing."""
    before = None
    for block in blocks:
        if before is not None:
            longest = round(5 * block.front_end.sample_rate_hz)
            missing = block.first_sample - before.first_sample - len(before.samples)
            if block.boot_id != before.boot_id or not 0 <= missing <= longest:
                missing = longest
            if missing:
                yield np.full((missing, *block.samples.shape[1:]), np.nan)
        yield block.samples
        before = block


def _block(row: Row[Any]) -> RawBlock:
    front_end = FrontEnd(row.sample_rate_hz, Signal(row.signal), row.carrier_ghz)
    values = np.frombuffer(row.samples, "<" + row.encoding).astype(np.float64)
    samples = values.reshape(-1, 2) if front_end.signal is Signal.IQ else values
    return RawBlock(row.boot_id, row.first_sample, row.time_ms, front_end, samples)
