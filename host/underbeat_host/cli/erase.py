"""`underbeat erase`: delete what was measured of one bed."""

import argparse
import sys

from underbeat_host.cli.store_options import add_store_options, current_user, database_from
from underbeat_host.common.progress import progress_bar
from underbeat_host.common.wall_time import format_time
from underbeat_host.server.maintenance.erase import erase_bed
from underbeat_host.server.store.minutes import stored_span_ms
from underbeat_host.server.store.nodes import Node, get_node
from underbeat_protocol.errors import UnderbeatError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_store_options(parser)
    parser.add_argument("--node", required=True, metavar="NAME")
    parser.add_argument("--yes", action="store_true", help="do not ask first")


def run(arguments: argparse.Namespace) -> int:
    """Ask, erase, and say what is out of reach."""
    with database_from(arguments) as database:
        with database.reading() as connection:
            node = get_node(connection, arguments.node)
            span_ms = stored_span_ms(connection, node.id)
        if not arguments.yes:
            _confirm(node, span_ms)
        with progress_bar() as progress:
            task = progress.add_task(node.name, total=None)
            erased = erase_bed(
                database,
                arguments.data_dir,
                node.name,
                current_user(),
                lambda count: progress.update(task, description=f"{node.name}: {count:,} reports"),
            )
    print(f"erased {node.name} (reports: {erased.reports:,}, ECG files: {erased.ecg_files:,})")
    print("backups and exports made earlier still hold its data")
    if arguments.data_dir is None:
        print("without --data-dir, no recorded ECG was looked for", file=sys.stderr)
    if not node.online:
        print(f"{node.name} is out of contact: what it has spooled stays on its card until it is back", file=sys.stderr)
    return 0


def _confirm(node: Node, span_ms: tuple[int, int] | None) -> None:
    span = " to ".join(format_time(time_ms, node.time_zone, "minutes") for time_ms in span_ms or ())
    print(f"This deletes for good all that was measured of {node.name}" + f", from {span}" * bool(span) + ".")
    try:
        answer = input("Type the node's name to go on: ")
    except EOFError:
        print()
        raise UnderbeatError("nothing was erased; give --yes where no one can answer") from None
    if answer.strip() != node.name:
        raise UnderbeatError("that is not its name, so nothing was erased")
