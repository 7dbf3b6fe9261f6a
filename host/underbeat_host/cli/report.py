"""`underbeat report`: one night of one bed, as an HTML page."""

import argparse
from datetime import date
from pathlib import Path

from underbeat_host.cli.store_options import add_store_options, database_from
from underbeat_host.common.outputs import refuse_overwrite, whole_file
from underbeat_host.common.progress import progress_bar
from underbeat_host.server.nights.calendar import Night, latest_night
from underbeat_host.server.nights.report import night_report
from underbeat_host.server.store.minutes import read_minutes, stored_span_ms
from underbeat_host.server.store.nodes import get_node
from underbeat_protocol.errors import UnderbeatError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_store_options(parser)
    parser.add_argument("--node", required=True, metavar="NAME")
    parser.add_argument("--night", metavar="DATE", help="its evening, as in 2026-03-28 (default: the latest)")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="an HTML file")


def run(arguments: argparse.Namespace) -> int:
    """Write the page."""
    evening = None if arguments.night is None else _evening(arguments.night)
    with database_from(arguments) as database, database.reading() as connection:
        refuse_overwrite([arguments.out], database.files)
        node = get_node(connection, arguments.node)
        span_ms = stored_span_ms(connection, node.id)
        if span_ms is None:
            raise UnderbeatError(f"{node.name} has reported nothing yet")
        night = latest_night(connection, node) if evening is None else Night(evening, node.time_zone)
        if not read_minutes(connection, node.id, night.start_ms, night.end_ms):
            first, last = (Night.at(time_ms, node.time_zone).evening for time_ms in (span_ms[0], span_ms[1] - 1))
            raise UnderbeatError(f"{node.name} has no data of the night of {night.evening}; try {first} to {last}")
        with progress_bar() as progress:
            progress.add_task("reading the night and its baseline", total=None)
            page = night_report(connection, node, night)
    with whole_file(arguments.out) as file:
        file.write(page.encode())
    print(f"{arguments.out}: {node.name}, the night of {night.evening}")
    return 0


def _evening(text: str) -> date:
    try:
        year, month, day = text.strip().replace("/", "-").replace(".", "-").split("-")
        if len(year) == 4:
            return date(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        pass
    raise UnderbeatError(f"cannot read the night {text[:40]!r}; give its evening, year first, as in 2026-03-28")
