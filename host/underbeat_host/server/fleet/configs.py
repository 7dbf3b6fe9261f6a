"""Each node's versions of its settings. The history only grows: a rollback is a new version with old contents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
from sqlalchemy import Connection, insert, select, update

from underbeat_host.server.store.database import now_ms
from underbeat_host.server.store.nodes import Node
from underbeat_host.server.store.schema import configs, nodes
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.settings import Settings

Changes = Mapping[str, Any]  # plain values by setting; None goes back to the default
_MAX_NOTE_LENGTH = 300


@dataclass(frozen=True, slots=True)
class Origin:
    """Who makes a change, and why."""

    author: str = ""
    note: str = ""

    def __post_init__(self) -> None:
        if not all(len(text) <= _MAX_NOTE_LENGTH and text.isprintable() for text in (self.author, self.note)):
            raise UnderbeatError(f"a note is one line of at most {_MAX_NOTE_LENGTH} printable characters")


@dataclass(frozen=True, slots=True)
class ConfigVersion:
    """One entry of a node's history."""

    node_id: int
    version: int
    overrides: dict[str, Any]  # what was set
    previous_version: int | None  # where a rollback goes
    created_ms: int
    author: str
    note: str
    rollout_id: int | None
    applied_ms: int | None  # when the node first said that it runs it
    refusal: str | None

    @property
    def settings(self) -> Settings:
        """With the defaults filled in."""
        return Settings.from_mapping(self.overrides)


def read_history(connection: Connection, node_id: int) -> list[ConfigVersion]:
    """Oldest first, so the last is the wanted one."""
    query = select(configs).where(configs.c.node_id == node_id).order_by(configs.c.version)
    return [ConfigVersion(*row) for row in connection.execute(query)]


def read_version(connection: Connection, node: Node, version: int | None = None) -> ConfigVersion:
    """One version; by default the one wanted now."""
    wanted = select(nodes.c.wanted_version).where(nodes.c.id == node.id).scalar_subquery()
    query = select(configs).where(configs.c.node_id == node.id)
    row = None
    if version is None or 0 < version < 2**31:
        row = connection.execute(query.where(configs.c.version == (wanted if version is None else version))).first()
    if row is None:
        raise UnderbeatError(f"{node.name} has no version {version}; `underbeat fleet show {node.name}` lists them")
    return ConfigVersion(*row)


def lock_nodes(connection: Connection, chosen: Sequence[Node]) -> None:
    """Make other changes to these nodes wait until this transaction ends."""
    query = select(nodes.c.id).where(nodes.c.id.in_([node.id for node in chosen])).order_by(nodes.c.id)
    connection.execute(query.with_for_update(key_share=True))


def merged(overrides: Mapping[str, Any], changes: Changes) -> dict[str, Any]:
    """The checked result of a change, as it will be stored."""
    defaults = Settings().to_mapping()
    # A misspelt name is kept even with None, so that the check refuses it.
    kept = {
        name: value for name, value in {**overrides, **changes}.items() if value is not None or name not in defaults
    }
    whole = Settings.from_mapping(kept).to_mapping()
    return msgspec.json.decode(msgspec.json.encode({name: whole[name] for name in kept}), type=dict[str, Any])


def write_change(
    connection: Connection, node: Node, changes: Changes, origin: Origin, rollout_id: int | None = None
) -> int:
    """Make a change wanted, and give its version. One that changes nothing makes no new version."""
    current = read_version(connection, node)
    overrides = merged(current.overrides, changes)
    if overrides == current.overrides:
        return current.version
    return _append(connection, current, overrides, current.version, origin, rollout_id)


def write_rollback(
    connection: Connection, node: Node, to_version: int | None, origin: Origin, rollout_id: int | None = None
) -> int:
    """Make an earlier version's contents wanted. With no version named, each call goes one change further back."""
    current = read_version(connection, node)
    if to_version is None and current.previous_version is None:
        raise UnderbeatError(f"{node.name} has no earlier settings to go back to")
    target = read_version(connection, node, current.previous_version if to_version is None else to_version)
    note = f"back to {target.version}" + f": {origin.note}" * bool(origin.note)
    noted = Origin(origin.author, note[:_MAX_NOTE_LENGTH])
    return _append(connection, current, target.overrides, target.previous_version, noted, rollout_id)


def _append(
    connection: Connection,
    current: ConfigVersion,
    overrides: dict[str, Any],
    previous_version: int | None,
    origin: Origin,
    rollout_id: int | None,
) -> int:
    version = current.version + 1
    row = insert(configs).values(node_id=current.node_id, version=version, settings=overrides, created_ms=now_ms())
    connection.execute(
        row.values(previous_version=previous_version, author=origin.author, note=origin.note, rollout_id=rollout_id)
    )
    connection.execute(update(nodes).where(nodes.c.id == current.node_id).values(wanted_version=version))
    return version
