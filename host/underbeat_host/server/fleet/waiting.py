"""Following a change from outside the host, through the database."""

import time
from collections.abc import Callable, Mapping

from underbeat_host.server.fleet.rollouts import Rollout, RolloutState, read_rollouts
from underbeat_host.server.store.database import Database
from underbeat_host.server.store.hosts import a_host_is_running
from underbeat_host.server.store.nodes import Node, list_nodes
from underbeat_protocol.errors import UnderbeatError

_POLL_S = 0.25
_ANSWER_WITHIN_S = 60.0


def await_answers(database: Database, versions: Mapping[str, int]) -> list[Node]:
    """The nodes, once each runs its version, has refused it, is offline or has had a minute."""
    deadline_s = time.monotonic() + _ANSWER_WITHIN_S
    while True:
        with database.reading() as connection:
            chosen = [node for node in list_nodes(connection) if node.name in versions]
        silent = (n for n in chosen if n.online and n.config_refusal is None and n.running_version != n.wanted_version)
        if next(silent, None) is None or time.monotonic() > deadline_s:
            return chosen
        time.sleep(_POLL_S)


def await_rollout(database: Database, rollout_id: int, show: Callable[[Rollout], None]) -> Rollout:
    """Show each step of a rollout, and give it when it has ended."""
    shown = None
    while True:
        with database.reading() as connection:
            (rollout,) = read_rollouts(connection, rollout_id)
            is_served = a_host_is_running(connection)
        if rollout != shown:
            show(shown := rollout)
        if rollout.state is not RolloutState.RUNNING:
            return rollout
        if not is_served:
            raise UnderbeatError(f"no host is running; rollout {rollout_id} goes on when one starts")
        time.sleep(_POLL_S)
