"""A template is the shape of one person's heartbeat, and must not stay with a bed that has changed hands."""

from sqlalchemy import Connection, func, select, update

from underbeat_host.server.fleet.configs import Origin, read_history, write_change
from underbeat_host.server.fleet.rollouts import Progress, RolloutState
from underbeat_host.server.store.nodes import Node
from underbeat_host.server.store.schema import configs, rollout_nodes, rollouts


def forget_templates(connection: Connection, node: Node, origin: Origin, before_ms: int) -> None:
    """Drop each template that the node first got before then, also from its history, so no rollback brings it back."""
    history = read_history(connection, node.id)
    outdated = [entry.overrides.get("template") for entry in history if entry.created_ms <= before_ms]
    holders = [entry for entry in history if "template" in entry.overrides and entry.overrides["template"] in outdated]
    is_wanted = history[-1] in holders
    if is_wanted:
        write_change(connection, node, {"template": None}, origin)  # a new version makes the node drop its copy
    for entry in holders:
        rest = {name: value for name, value in entry.overrides.items() if name != "template"}
        version = (configs.c.node_id == node.id) & (configs.c.version == entry.version)
        connection.execute(update(configs).where(version).values(settings=rest))
    _leave_rollouts(connection, node, before_ms, has_new_version=is_wanted)
    _clear_rollouts(connection, node, before_ms)


def _leave_rollouts(connection: Connection, node: Node, before_ms: int, has_new_version: bool) -> None:
    """A rollout must not send an outdated template later, nor wait for a version that has just been replaced."""
    members = rollout_nodes.c
    query = select(rollouts.c.id, rollouts.c.changes, rollouts.c.created_ms, members.state)
    query = query.join_from(rollouts, rollout_nodes).where(rollouts.c.state == RolloutState.RUNNING.value)
    for rollout_id, changes, created_ms, progress in connection.execute(query.where(members.node_id == node.id)).all():
        would_send = changes.get("template") is not None and created_ms <= before_ms
        if would_send or (has_new_version and progress != Progress.WAITING):
            own_row = (members.rollout_id == rollout_id) & (members.node_id == node.id)
            connection.execute(update(rollout_nodes).where(own_row).values(state=Progress.SKIPPED.value))


def _clear_rollouts(connection: Connection, node: Node, before_ms: int) -> None:
    """A rollout keeps what it sent. Its template's samples go, unless it may still send them to other beds."""
    members = rollout_nodes.c
    member_count = select(func.count()).where(members.rollout_id == rollouts.c.id).scalar_subquery()
    query = select(rollouts.c.id, rollouts.c.changes).where(
        rollouts.c.id.in_(select(members.rollout_id).where(members.node_id == node.id)),
        rollouts.c.created_ms <= before_ms,
        (rollouts.c.state != RolloutState.RUNNING.value) | (member_count == 1),
    )
    for rollout_id, changes in connection.execute(query).all():
        if changes.get("template") is not None:
            cleared = changes | {"template": {"samples": []}}
            connection.execute(update(rollouts).where(rollouts.c.id == rollout_id).values(changes=cleared))
