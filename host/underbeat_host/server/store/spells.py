"""How long a bed has been as it is now. It is read from the minutes, so it is right to within a minute."""

from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Connection, FromClause, Select, exists, select

from underbeat_host.server.store.minutes import MINUTE_MS
from underbeat_host.server.store.nodes import Node
from underbeat_host.server.store.schema import minutes
from underbeat_protocol.vitals import State

LOOK_BACK_MS = 24 * 3_600_000
_BRIDGED_MS = 2 * MINUTE_MS  # a node's restart does not end a spell; a longer time without knowledge does
_EARLIER = minutes.alias("earlier")
_Query = TypeVar("_Query", bound="Select[*tuple[Any, ...]]")


@dataclass(frozen=True, slots=True)
class Since:
    """When something began. With `or_earlier`, it is only known to have lasted since then, and may be older."""

    time_ms: int
    or_earlier: bool = False


@dataclass(frozen=True, slots=True)
class Spell:
    """The present time in bed, out of bed, or (`in_bed` is null) without knowledge of which.

    `still_since` is the end of the last large movement, and is null unless someone is in bed.
    """

    in_bed: bool | None
    since: Since | None
    still_since: Since | None = None


def read_spell(connection: Connection, node: Node) -> Spell:
    """The spell that a bed is in at `node.as_of_ms`."""
    vitals = node.live_vitals
    if vitals is None or vitals.state not in (State.EMPTY, State.RESTING, State.MOVING):
        known_until_ms = _last_end_ms(connection, node, _seconds(minutes, True) + _seconds(minutes, False) > 0)
        return Spell(None, None if known_until_ms is None else Since(known_until_ms))
    in_bed = vitals.state is not State.EMPTY
    since = _spell_start(connection, node, in_bed)
    if not in_bed:
        return Spell(False, since)
    is_moving = vitals.state is State.MOVING
    moved_ms = node.as_of_ms if is_moving else _last_end_ms(connection, node, minutes.c.moving_s > 0, since.time_ms)
    return Spell(True, since, since if moved_ms is None else Since(moved_ms))


def _spell_start(connection: Connection, node: Node, in_bed: bool) -> Since:
    alike, unlike = _seconds(minutes, in_bed), _seconds(minutes, not in_bed)
    if _last_end_ms(connection, node, alike > 0, node.as_of_ms - _BRIDGED_MS) is None:
        return Since(node.as_of_ms, or_earlier=True)
    begins = (unlike > 0) | ((alike > 0) & ~_came_just_before(in_bed))
    query = select(minutes.c.time_ms, alike, (unlike > 0) | _came_just_before(not in_bed)).where(begins)
    row = connection.execute(_latest(query, node, node.as_of_ms - LOOK_BACK_MS)).first()
    if row is None:
        return Since(node.as_of_ms - LOOK_BACK_MS, or_earlier=True)
    minute_ms, alike_s, change_was_seen = row
    return Since(min(minute_ms + MINUTE_MS, node.as_of_ms) - 1000 * alike_s, or_earlier=not change_was_seen)


def _last_end_ms(connection: Connection, node: Node, condition: ColumnElement[bool], after_ms: int = 0) -> int | None:
    """The end of the latest minute that meets a condition, or the present if that minute is not over."""
    query = select(minutes.c.time_ms).where(condition)
    minute_ms = connection.scalar(_latest(query, node, max(after_ms, node.as_of_ms - LOOK_BACK_MS)))
    return None if minute_ms is None else min(minute_ms + MINUTE_MS, node.as_of_ms)


def _latest(query: _Query, node: Node, after_ms: int) -> _Query:
    recent = minutes.c.time_ms.between(after_ms - MINUTE_MS + 1, node.as_of_ms)
    return query.where(minutes.c.node_id == node.id, recent).order_by(minutes.c.time_ms.desc()).limit(1)


def _came_just_before(in_bed: bool) -> ColumnElement[bool]:
    is_just_before = _EARLIER.c.time_ms.between(minutes.c.time_ms - _BRIDGED_MS, minutes.c.time_ms - 1)
    return exists().where(_EARLIER.c.node_id == minutes.c.node_id, is_just_before, _seconds(_EARLIER, in_bed) > 0)


def _seconds(table: FromClause, in_bed: bool) -> ColumnElement[int]:
    return table.c.resting_s + table.c.moving_s if in_bed else table.c.empty_s
