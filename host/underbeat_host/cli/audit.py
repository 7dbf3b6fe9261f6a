"""`underbeat audit`: who changed or downloaded what."""

import argparse
import json
from dataclasses import asdict

from underbeat_host.cli.actions import print_columns
from underbeat_host.cli.store_options import add_store_options, database_from
from underbeat_host.common.wall_time import format_time
from underbeat_host.server.fleet.registry import local_time_zone
from underbeat_host.server.people.audit import read_audit
from underbeat_host.server.store.nodes import get_node
from underbeat_protocol.errors import UnderbeatError

_MAX_ENTRIES = 1_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_store_options(parser)
    parser.add_argument("--node", metavar="NAME", help="only what was done to this bed")
    parser.add_argument("--user", metavar="NAME", help="only what this user did")
    parser.add_argument("--last", type=int, default=100, metavar="N", help="how many entries (default: %(default)s)")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def run(arguments: argparse.Namespace) -> int:
    """Print the latest entries, the oldest of them first."""
    if not 1 <= arguments.last <= _MAX_ENTRIES:
        raise UnderbeatError(f"--last must be from 1 to {_MAX_ENTRIES}")
    with database_from(arguments) as database, database.reading() as connection:
        node = None if arguments.node is None else get_node(connection, arguments.node)
        entries = read_audit(connection, limit=arguments.last, node=node, user=arguments.user)[::-1]
    if arguments.json:
        print(json.dumps({"version": 1, "entries": list(map(asdict, entries))}, indent=2))
        return 0
    zone = local_time_zone()
    rows = [
        (format_time(e.time_ms, zone, "seconds"), e.user, e.address or "command line", e.action, e.bed or "-", e.detail)
        for e in entries
    ]
    print_columns(("TIME", "USER", "FROM", "ACTION", "NODE", "DETAIL"), rows)
    return 0
