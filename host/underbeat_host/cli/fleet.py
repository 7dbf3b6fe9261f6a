"""`underbeat fleet`: add, list, show, configure and revoke nodes."""

import argparse
import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from underbeat_edge.files import replace_file
from underbeat_edge.links.base import MQTT_SCHEMES, parse_link
from underbeat_edge.links.broker import Broker
from underbeat_edge.links.serial_line import serial_port
from underbeat_edge.node_config import node_toml
from underbeat_edge.sources.opening import check_source
from underbeat_host.cli import fleet_changes
from underbeat_host.cli.store_options import add_store_options, current_user, database_from
from underbeat_host.common.outputs import refuse_overwrite, whole_file
from underbeat_host.server.fleet import registry, views
from underbeat_host.server.fleet.configs import read_history
from underbeat_host.server.fleet.rollouts import RolloutState, read_rollouts
from underbeat_host.server.store.history import read_gaps
from underbeat_host.server.store.hosts import last_broker_url
from underbeat_host.server.store.nodes import NO_NODE, get_node, list_nodes, read_refusals
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.topics import check_name

_DEFAULT_LINK = "mqtt://127.0.0.1:1883"


class _ActionParser(argparse.ArgumentParser):
    """Takes names and settings on either side of the flags."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        parsed, rest = super().parse_known_args(args, namespace)
        if hasattr(parsed, "names") and not any(word.startswith("-") for word in rest):
            parsed.names, rest = [*parsed.names, *rest], []
        return parsed, rest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's actions."""
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True, parser_class=_ActionParser)

    def action(name: str, summary: str, act: Callable[[argparse.Namespace], int]) -> argparse.ArgumentParser:
        added = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(act=act)
        add_store_options(added)
        return added

    add = action("add", "enrol a node, and write its config file with its own key", _add)
    add.add_argument("name", metavar="NAME", help="letters, digits, - and _")
    add.add_argument("--out", type=Path, default=Path("node.toml"), metavar="FILE", help="default: %(default)s")
    add.add_argument("--link", metavar="URL", help="how the node reaches the host (default: the host's last broker)")
    add.add_argument("--source", metavar="URL", help="the node's radar, such as sampler: or ads1115:")
    add.add_argument("--group", metavar="GROUP")
    add.add_argument("--label", metavar="TEXT", help="a name for people, such as 'Room 12, by the window'")
    add.add_argument("--time-zone", metavar="ZONE", help="such as Europe/Berlin (default: this machine's)")
    add.add_argument("--day-turn-hour", metavar="HOUR", help="when one night's record ends and the next begins")
    add.add_argument("--simulated", action="store_true", help="label this bed's data as simulated")
    add.add_argument("--new-key", action="store_true", help="replace the key of an existing or revoked node")

    listing = action("list", "show each node's versions, health and last contact", _list)
    listing.add_argument("--group", metavar="GROUP")
    listing.add_argument("--json", action="store_true", help="print JSON, for scripts")

    show = action("show", "show the settings, counters and config history of nodes", _show)
    fleet_changes.add_choice(show)
    show.add_argument("--json", action="store_true", help="print JSON, for scripts")

    fleet_changes.add_set_arguments(action("set", "change settings, at once or in stages", fleet_changes.run_set))
    fleet_changes.add_rollback_arguments(action("rollback", "undo the last change", fleet_changes.run_rollback))
    fleet_changes.add_choice(action("revoke", "refuse nodes from now on; their data stays", _revoke))

    acl = action("acl", "write a Mosquitto ACL for the fleet", _acl)
    acl.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    acl.add_argument("--host-user", default=registry.HOST_MQTT_USER, metavar="USER", help="default: %(default)s")


def run(arguments: argparse.Namespace) -> int:
    """Do the chosen action."""
    status: int = arguments.act(arguments)
    return status


def _add(arguments: argparse.Namespace) -> int:
    name, out = check_name(arguments.name), arguments.out
    if os.path.lexists(out):
        raise UnderbeatError(f"{out} exists, and may hold a node's only key; choose another --out")
    if arguments.link is not None:
        url = parse_link(arguments.link)
        Broker.from_url(url) if url.scheme in MQTT_SCHEMES else serial_port(url)
    if arguments.source is not None:
        check_source(arguments.source)
    given = {key: getattr(arguments, key) for key in registry.ATTRIBUTES if getattr(arguments, key) is not None}
    with database_from(arguments, create=not arguments.new_key) as database, ExitStack() as on_failure:
        with database.writing() as connection:
            if arguments.new_key:
                key = registry.replace_key(connection, name)
                registry.describe_nodes(connection, [get_node(connection, name)], given)
            else:
                given.setdefault("time_zone", registry.local_time_zone())
                key = registry.add_node(connection, name, simulated=arguments.simulated, author=current_user(), **given)
            link = arguments.link or last_broker_url(connection) or _DEFAULT_LINK
            # Written before the commit, so that no node is left with a key that nobody has.
            out.parent.mkdir(parents=True, exist_ok=True)
            replace_file(out, node_toml(name, key, link, arguments.source))
            on_failure.callback(out.unlink)
        on_failure.pop_all()
    print(f"{name}: wrote {out}, which holds its key. Copy it to the node and run: underbeat-node --config {out.name}")
    return 0


def _list(arguments: argparse.Namespace) -> int:
    with database_from(arguments) as database, database.reading() as connection:
        fleet = list_nodes(connection, arguments.group and check_name(arguments.group, "group"))
        refusals, rollouts = read_refusals(connection), read_rollouts(connection)
    strangers = refusals.get(NO_NODE, {})
    if arguments.json:
        summaries = [views.node_summary(node, refusals.get(node.id, {})) for node in fleet]
        print(json.dumps({"version": 1, "nodes": summaries, "refused_messages": strangers}, indent=2))
        return 0
    print(*views.fleet_lines(fleet, refusals), sep="\n")
    if strangers:
        print("refused from no known node:", " ".join(f"{reason}={count}" for reason, count in strangers.items()))
    for rollout in reversed(rollouts):
        if rollout.state is RolloutState.RUNNING or rollout is rollouts[0]:
            print(views.rollout_line(rollout))
    return 0


def _show(arguments: argparse.Namespace) -> int:
    with database_from(arguments) as database, database.reading() as connection:
        refusals = read_refusals(connection)
        chosen = registry.choose_nodes(connection, arguments.names, arguments.group, arguments.all)
        shown = [
            views.node_summary(node, refusals.get(node.id, {}))
            | views.node_details(node, read_history(connection, node.id), read_gaps(connection, node.id))
            for node in chosen
        ]
    if arguments.json:
        print(json.dumps({"version": 1, "nodes": shown}, indent=2))
    else:
        print("\n\n".join("\n".join(views.node_lines(values)) for values in shown))
    return 0


def _revoke(arguments: argparse.Namespace) -> int:
    with database_from(arguments) as database, database.writing() as connection:
        chosen = registry.choose_nodes(connection, arguments.names, arguments.group, arguments.all)
        registry.revoke(connection, chosen)
    for node in chosen:
        print(f"{node.name}: revoked")
    return 0


def _acl(arguments: argparse.Namespace) -> int:
    with database_from(arguments) as database, database.reading() as connection:
        text = registry.mosquitto_acl(list_nodes(connection), arguments.host_user)
        if arguments.out is None:
            print(text, end="")
            return 0
        refuse_overwrite([arguments.out], database.files)
    with whole_file(arguments.out) as file:
        file.write(text.encode())
    return 0
