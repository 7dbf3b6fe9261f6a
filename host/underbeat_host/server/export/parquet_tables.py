"""The tables of the CSV export as Parquet: the same columns, with types, and null for what is unknown."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import IO

import pyarrow as pa
from pyarrow import compute, parquet

from underbeat_host.server.export.csv_tables import Rows
from underbeat_host.server.store.nodes import Node

PARQUET_VERSION = 1
_GROUP_ROWS = 50_000
_TEXT_COLUMNS = ("state", "reason", "clock", "cause")
_WHOLE_COLUMNS = ("boot", "config_version", "interval_ms", "irregular", "stream")
_UNKNOWN_CELLS = ("", "nan")


def write_parquet(file: IO[bytes], rows: Rows, node: Node, table: str, on_progress: Callable[[int], object]) -> int:
    """Write a group of rows at a time, and give how many there were."""
    facts = {"underbeat_export": str(PARQUET_VERSION), "table": table, "node": node.name}
    facts |= {"time_zone": node.time_zone, "simulated": str(node.simulated).lower()}
    while (names := next(rows))[0].startswith("#"):
        key, _, value = names[0].removeprefix("# ").partition(": ")
        facts[key] = value
    schema = pa.schema([(name, _column_type(name, table, node.time_zone)) for name in names], facts)
    row_count = 0
    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        while group := list(islice(rows, _GROUP_ROWS)):
            columns = [_typed(cells, kind) for cells, kind in zip(zip(*group, strict=True), schema.types, strict=True)]
            writer.write_table(pa.Table.from_arrays(columns, schema=schema))
            row_count += len(group)
            on_progress(row_count)
    return row_count


def _column_type(name: str, table: str, time_zone: str) -> pa.DataType:
    if name in _TEXT_COLUMNS:
        return pa.string()
    if name.endswith("wall_time"):
        return pa.timestamp("ms", time_zone)
    is_whole = name in _WHOLE_COLUMNS or name.endswith("_count") or (name.endswith("_s") and table != "beats")
    return pa.int64() if is_whole else pa.float64()


def _typed(cells: Sequence[str], kind: pa.DataType) -> pa.Array:
    text = pa.array(cells, pa.string())
    return compute.if_else(compute.is_in(text, pa.array(_UNKNOWN_CELLS)), None, text).cast(kind)
