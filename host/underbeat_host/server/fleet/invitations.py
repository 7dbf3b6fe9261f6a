"""Inviting a node: it makes its own config with one command, and its messages are encrypted."""

import secrets
from dataclasses import dataclass, field

from sqlalchemy import Connection, delete, insert, select

from underbeat_edge.sources.opening import check_source
from underbeat_host.server.fleet import registry
from underbeat_host.server.fleet.mosquitto.setup import update_logins
from underbeat_host.server.fleet.node_links import choose_link
from underbeat_host.server.ingest.joining import MAX_VALID_HOURS
from underbeat_host.server.store.database import now_ms
from underbeat_host.server.store.hosts import a_host_is_running
from underbeat_host.server.store.nodes import get_node
from underbeat_host.server.store.schema import invitations, nodes
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.joining import Invitation, invitation_address
from underbeat_protocol.signing import KEY_BYTES
from underbeat_protocol.topics import check_name

DEFAULT_VALID_HOURS = 24.0


@dataclass(frozen=True, slots=True)
class IssuedInvitation:
    """What to show to the person who will set up the node."""

    text: str = field(repr=False)  # underbeat://...
    public_link: str
    expires_ms: int
    notes: tuple[str, ...]  # whole sentences on what must be done before the command can work

    @property
    def command(self) -> str:
        """What to type on the node."""
        return f"underbeat-node join {self.text} --config node.toml"


def invite_node(
    connection: Connection,
    name: str,
    *,
    link: str | None = None,
    source: str | None = None,
    valid_hours: float = DEFAULT_VALID_HOURS,
    new_key: bool = False,
    simulated: bool = False,
    author: str = "",
    **attributes: str | None,
) -> IssuedInvitation:
    """Add a node and invite it. `attributes` are some of `registry.ATTRIBUTES`.

    A node that has not used its invitation may be invited again, which cancels the earlier one. Any other existing
    node needs `new_key`, and keeps its old key until the invitation is used.
    """
    if not 0 < valid_hours <= MAX_VALID_HOURS:
        raise UnderbeatError(f"an invitation can be valid for more than 0 and at most {MAX_VALID_HOURS} hours")
    if source is not None:
        check_source(source)
    if not new_key and check_name(name) not in waiting_nodes(connection):
        zone = registry.local_time_zone()
        registry.add_node(connection, name, time_zone=zone, encrypted=True, simulated=simulated, author=author)
    node = get_node(connection, name)
    registry.describe_nodes(connection, [node], attributes)
    chosen = choose_link(connection, name, link)
    if chosen.obstacle is not None and link is None:
        raise UnderbeatError(f"there is no link that another machine can use: {chosen.obstacle}")

    secret, expires_ms = secrets.token_bytes(KEY_BYTES), now_ms() + round(3_600_000 * valid_hours)
    row = {"node_id": node.id, "address": invitation_address(secret), "secret": secret, "expires_ms": expires_ms}
    connection.execute(delete(invitations).where(invitations.c.node_id == node.id))
    connection.execute(insert(invitations).values(row))
    notes = []
    if chosen.obstacle is not None:
        notes.append(f"Note that {chosen.obstacle}.")
    if chosen.mosquitto_dir is not None:
        notes.append(update_logins(connection, chosen.mosquitto_dir))
    if not a_host_is_running(connection):
        notes.append("No host is running. Start it before the node joins.")
    text = Invitation(name, secret, chosen.url, source).to_text()
    return IssuedInvitation(text, chosen.public_url, expires_ms, tuple(notes))


def waiting_nodes(connection: Connection) -> dict[str, int]:
    """The nodes that have not used their invitation, by name, each with the time at which it expires or expired."""
    unused = select(nodes.c.name, invitations.c.expires_ms).join(nodes).where(invitations.c.node_public_key.is_(None))
    return {row.name: row.expires_ms for row in connection.execute(unused)}
