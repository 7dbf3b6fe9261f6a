"""`underbeat export`: a bed's stored data, as a file."""

import argparse
import sys
from pathlib import Path

from underbeat_host.cli.store_options import add_span_options, add_store_options, database_from, span_from
from underbeat_host.common.outputs import refuse_overwrite
from underbeat_host.common.progress import progress_bar
from underbeat_host.server.export.csv_tables import CSV_TABLES
from underbeat_host.server.export.formats import write_export
from underbeat_host.server.store.history import read_gaps
from underbeat_host.server.store.nodes import get_node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_store_options(parser)
    parser.add_argument("--node", required=True, metavar="NAME")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="ending in .csv, .parquet or .edf")
    parser.add_argument("--table", choices=list(CSV_TABLES), default="vitals", help="default: %(default)s")
    add_span_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the file, and say what it lacks."""
    with database_from(arguments) as database, database.reading() as connection:
        refuse_overwrite([arguments.out], database.files)
        node = get_node(connection, arguments.node)
        span = span_from(arguments, node)
        with progress_bar() as progress:
            task = progress.add_task(node.name, total=None)

            def show(row_count: int) -> None:
                progress.update(task, description=f"{node.name}: {row_count:,} rows")

            contents = write_export(arguments.out, connection, node, arguments.table, span, show)
        missing = sum(gap.report_count for gap in read_gaps(connection, node.id, *span))
    print(f"{arguments.out}: {contents}", file=sys.stderr)
    if missing and arguments.table != "gaps":
        print(f"{missing:,} reports of that time are missing; --table gaps says why", file=sys.stderr)
    return 0
