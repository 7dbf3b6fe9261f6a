"""Adding, describing and revoking nodes."""

import os
import secrets
import zoneinfo
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import tomli_w
from sqlalchemy import Connection, func, insert, select, update

from underbeat_edge.node_config import NODE_CONFIG_VERSION
from underbeat_host.server.ingest.contact import new_ticket
from underbeat_host.server.store.database import now_ms
from underbeat_host.server.store.nodes import Node, get_node, list_nodes
from underbeat_host.server.store.schema import configs, contacts, nodes
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.signing import KEY_BYTES, address_of
from underbeat_protocol.topics import check_name, downlink_topic, uplink_topic

HOST_MQTT_USER = "underbeat-host"
ATTRIBUTES = ("label", "group", "time_zone")  # the host's own notes on a node; they are not pushed
_MAX_LABEL_LENGTH = 200


def add_node(
    connection: Connection,
    name: str,
    *,
    group: str | None = None,
    time_zone: str = "UTC",
    label: str = "",
    simulated: bool = False,
    author: str = "",
) -> bytes:
    """Enrol a node on default settings, and give its new key."""
    if check_name(name) == HOST_MQTT_USER:
        raise UnderbeatError(f"{name} is the host's own name at the broker; choose another")
    # Names that differ only in case would share a file on some systems, and mislead people on all.
    if taken := connection.scalar(select(nodes.c.name).where(func.lower(nodes.c.name) == name.lower())):
        raise UnderbeatError(f"the fleet has a node {taken} already; --new-key gives it a new key and config file")
    key, time_ms = secrets.token_bytes(KEY_BYTES), now_ms()
    described = _columns({"group": group, "time_zone": time_zone, "label": label})
    node = insert(nodes).values(name=name, address=address_of(name), key=key, simulated=simulated, **described)
    node = node.values(added_ms=time_ms, wanted_version=1, raw_until_ms=0)
    node_id = connection.execute(node.returning(nodes.c.id)).scalar_one()
    connection.execute(
        insert(contacts).values(node_id=node_id, ticket=new_ticket(), highest_counter=0, seen_counters=b"")
    )
    connection.execute(
        insert(configs).values(node_id=node_id, version=1, settings={}, created_ms=time_ms, author=author, note="added")
    )
    return key


def replace_key(connection: Connection, name: str) -> bytes:
    """Give a node a new key, which also ends a revocation. Its data and config stay."""
    key = secrets.token_bytes(KEY_BYTES)
    connection.execute(
        update(nodes).where(nodes.c.id == get_node(connection, name).id).values(key=key, revoked_ms=None)
    )
    return key


def revoke(connection: Connection, chosen: Sequence[Node]) -> None:
    """Refuse these nodes from their next message on. Their data stays."""
    active = nodes.c.id.in_([node.id for node in chosen]) & nodes.c.revoked_ms.is_(None)
    connection.execute(update(nodes).where(active).values(revoked_ms=now_ms()))


def describe_nodes(connection: Connection, chosen: Sequence[Node], attributes: Mapping[str, str | None]) -> None:
    """Change some of `ATTRIBUTES`."""
    if values := _columns(attributes):
        connection.execute(update(nodes).where(nodes.c.id.in_([node.id for node in chosen])).values(values))


def choose_nodes(
    connection: Connection, names: Sequence[str] = (), group: str | None = None, everyone: bool = False
) -> list[Node]:
    """Nodes by name, or those of a group or of the whole fleet that are not revoked."""
    if bool(names) + (group is not None) + everyone != 1:
        raise UnderbeatError("choose nodes in one way: by name, with --group GROUP, or with --all")
    if names:
        return [get_node(connection, name) for name in dict.fromkeys(names)]
    members = list_nodes(connection, group if group is None else check_name(group, "group"))
    if chosen := [node for node in members if node.revoked_ms is None]:
        return chosen
    raise UnderbeatError("the fleet has no active node" + ("" if everyone else f" in the group {group}"))


def local_time_zone() -> str:
    """This machine's zone by name, or UTC where it has none."""
    named = os.environ.get("TZ", "").lstrip(":") or str(Path("/etc/localtime").resolve())
    return _time_zones().get(named.rpartition("zoneinfo/")[2].lower(), "UTC")


def node_toml(name: str, key: bytes, link: str, source: str | None) -> bytes:
    """The contents of a node's config file."""
    table = {"version": NODE_CONFIG_VERSION, "name": name, "key": key.hex(), "link": link}
    text = "# An Underbeat node. Whoever can read this file can speak for the node, so keep it private.\n"
    text += tomli_w.dumps(table | ({"source": source} if source else {}))
    text += '# source = "sampler:"\n' * (not source) + "# spool_hours = 168\n# allow_raw_streaming = true\n"
    return text.encode()


def mosquitto_acl(fleet: Sequence[Node], host_user: str = HOST_MQTT_USER) -> str:
    """An ACL in which each active node, logged in under its own name, has its two topics and no other."""
    if any(node.name == host_user for node in fleet):
        raise UnderbeatError(f"{host_user} is a node; the host needs a user of its own")
    rights = [(check_name(host_user, "user"), downlink_topic("+"), uplink_topic("+"))]
    rights += [(n.name, uplink_topic(n.name), downlink_topic(n.name)) for n in fleet if n.revoked_ms is None]
    return "# Written by `underbeat fleet acl`.\n" + "".join(
        f"\nuser {user}\ntopic write {writes}\ntopic read {reads}\n" for user, writes, reads in rights
    )


def _columns(attributes: Mapping[str, str | None]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if "group" in attributes:
        values["group_name"] = check_name(attributes["group"], "group") if attributes["group"] else None
    if "label" in attributes:
        values["label"] = label = attributes["label"] or ""
        if len(label) > _MAX_LABEL_LENGTH or not label.isprintable():
            raise UnderbeatError(f"a label is one line of at most {_MAX_LABEL_LENGTH} printable characters")
    if "time_zone" in attributes:
        zone = attributes["time_zone"] or "UTC"
        if zone.lower() not in _time_zones():
            raise UnderbeatError(f"{zone[:60]!r} is no time zone; they are written like Europe/Berlin")
        values["time_zone"] = _time_zones()[zone.lower()]
    return values


@cache
def _time_zones() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime"}}
