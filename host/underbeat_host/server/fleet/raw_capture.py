"""Getting a stretch of raw samples out of a node."""

import time
from collections.abc import Callable, Sequence

from underbeat_host.server.store.database import Database, now_ms
from underbeat_host.server.store.nodes import DUPLICATE_ADVICE, get_node
from underbeat_host.server.store.raw import RawBlock, read_latest_raw, request_raw
from underbeat_host.server.store.residents import occupancy_at, read_residents
from underbeat_protocol.errors import UnderbeatError

_LEASE_S = 10.0
_STALLED_AFTER_S = 20.0
_POLL_S = 0.5


def capture_raw(database: Database, name: str, duration_s: float, show: Callable[[float], None]) -> list[RawBlock]:
    """The latest samples, streamed now if too few recent ones are stored. An offline node gives what it has sent.

    `show` is told how many seconds have been gathered.
    """
    oldest_ms = now_ms() - round(2000 * duration_s)
    gathered_s, progressed_s = 0.0, time.monotonic()
    while True:
        with database.reading() as connection:
            node = get_node(connection, name)
            if node.is_duplicate:
                raise UnderbeatError(f"{name}: {DUPLICATE_ADVICE}")
            moved_in_ms = occupancy_at(read_residents(connection, node.id), now_ms()).start_ms
            stored = [
                each for each in read_latest_raw(connection, node.id, 2 * duration_s) if each.time_ms >= moved_in_ms
            ]
        recent = [block for block in stored if block.time_ms >= oldest_ms]
        if length_s(recent) > gathered_s:
            gathered_s, progressed_s = length_s(recent), time.monotonic()
            show(gathered_s)
        if gathered_s >= duration_s:
            return recent
        if not node.online:
            if not stored:
                raise UnderbeatError(f"{name} is offline and no raw samples of it are stored; start it and the host")
            return stored
        if time.monotonic() - progressed_s > _STALLED_AFTER_S:
            if not recent:
                raise UnderbeatError(
                    f"{name} sends no raw samples; see allow_raw_streaming in its config, and its link"
                )
            return recent
        with database.writing() as connection:
            request_raw(connection, node.id, _LEASE_S)
        time.sleep(_POLL_S)


def length_s(blocks: Sequence[RawBlock]) -> float:
    """Seconds of samples."""
    return sum(len(block.samples) / block.front_end.sample_rate_hz for block in blocks)
