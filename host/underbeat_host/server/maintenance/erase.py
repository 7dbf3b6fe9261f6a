"""Erasing what was measured of one bed, while its node and the host run on."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection, delete, func, select, tuple_, update

from underbeat_host.server.fleet.configs import Origin, lock_nodes, read_history, write_change
from underbeat_host.server.live_ecg.archive import ecg_folder
from underbeat_host.server.maintenance.statements import outside_transaction
from underbeat_host.server.store import schema
from underbeat_host.server.store.database import Database, now_ms
from underbeat_host.server.store.minutes import delete_minutes
from underbeat_host.server.store.nodes import Node, get_node
from underbeat_protocol.errors import UnderbeatError

_STEP_ROWS = 20_000  # a transaction this small holds up no live report for long
_MAX_SEQUENCE = 2**31 - 1
_RECORDER_PAUSE_S = 0.5  # an ECG recorder writes several times in this time
_BLANK_BYTES = 2**20


@dataclass(frozen=True, slots=True)
class Erased:
    """How much went."""

    reports: int
    ecg_files: int


def erase_bed(
    database: Database,
    data_dir: Path | None,
    name: str,
    author: str = "",
    on_progress: Callable[[int], object] = lambda report_count: None,
) -> Erased:
    """Delete a node's measurements up to now. If it is interrupted, running it again finishes the job."""
    with database.writing() as connection:
        node = get_node(connection, name)
        lock_nodes(connection, [node])
        last_sequences = _close_the_past(connection, node)
        _forget_templates(connection, node, author)
    reports = 0
    for boot_id, last_sequence in last_sequences.items():
        while count := _delete_reports(database, boot_id, last_sequence):
            reports += count
            on_progress(reports)
    _delete_raw(database, node.id)
    ecg_files = _shred_ecg(ecg_folder(data_dir, node.name)) if data_dir else 0
    _compact(database)
    return Erased(reports, ecg_files)


def _close_the_past(connection: Connection, node: Node) -> dict[int, int]:
    """Have the ledger take everything measured until now as stored already; give each boot's last such report.

    A report that is sent again, or for the first time from the spool, is then acknowledged and dropped. Those of
    a boot that no host has heard of can be told only by their times.
    """
    boots, contacts = schema.boots, schema.contacts
    # This also takes the lock that a host needs to store the node's reports.
    contact = update(contacts).where(contacts.c.node_id == node.id)
    connection.execute(contact.values(latest_report=None, latest_received_ms=None))
    last_sequences, present_ms = {}, now_ms()
    connection.execute(contact.values(erased_until_ms=present_ms))
    for boot in connection.execute(select(boots).where(boots.c.node_id == node.id)).all():
        unheard_s = max(0, present_ms - boot.highest_time_ms) // 1000
        last_sequences[boot.id] = last = min(boot.highest_sequence + unheard_s, _MAX_SEQUENCE)
        reached = {"highest_sequence": last, "highest_time_ms": boot.highest_time_ms + 1000 * unheard_s}
        connection.execute(update(boots).where(boots.c.id == boot.id).values(reached))
        connection.execute(delete(schema.gaps).where(schema.gaps.c.boot_id == boot.id))
    delete_minutes(connection, node.id)
    return last_sequences


def _forget_templates(connection: Connection, node: Node, author: str) -> None:
    """A template is the shape of someone's heartbeat. A new version without it makes the node drop its copy."""
    write_change(connection, node, {"template": None}, Origin(author, "erased"))
    configs = schema.configs
    for entry in read_history(connection, node.id):
        if entry.overrides.pop("template", None) is not None:
            version = (configs.c.node_id == node.id) & (configs.c.version == entry.version)
            connection.execute(update(configs).where(version).values(settings=entry.overrides))


def _delete_reports(database: Database, boot_id: int, last_sequence: int) -> int:
    reports = schema.reports
    with database.writing() as connection:
        first = connection.scalar(select(func.min(reports.c.sequence)).where(reports.c.boot_id == boot_id))
        if first is None:
            return 0
        last = min(first + _STEP_ROWS, last_sequence)
        for table in (schema.beats, reports):
            result = connection.execute(delete(table).where(table.c.boot_id == boot_id, table.c.sequence <= last))
        return result.rowcount


def _delete_raw(database: Database, node_id: int) -> None:
    blocks = schema.raw_blocks
    key = (blocks.c.boot_id, blocks.c.first_sample)
    some = select(*key).where(blocks.c.node_id == node_id).limit(_STEP_ROWS)
    count = _STEP_ROWS
    while count == _STEP_ROWS:
        with database.writing() as connection:
            count = connection.execute(delete(blocks).where(tuple_(*key).in_(some))).rowcount


def _shred_ecg(folder: Path) -> int:
    paths = sorted(path for path in folder.glob("*") if path.is_file())
    sizes = [path.stat().st_size for path in paths]
    if any(time.time() - path.stat().st_mtime < 5 for path in paths):
        time.sleep(_RECORDER_PAUSE_S)
    for path, size in zip(paths, sizes, strict=True):
        if path.stat().st_size == size:
            path.unlink()
        else:  # its recorder would go on writing into a deleted file, and keep the old samples on the disk
            _blank_samples(path)
    return len(paths)


def _blank_samples(path: Path) -> None:
    with path.open("r+b") as file:
        size = os.fstat(file.fileno()).st_size
        file.seek(len(file.readline()))  # the header holds no sample
        while (remaining := size - file.tell()) > 0:
            file.write(b" " * (min(remaining, _BLANK_BYTES) - 1) + b"\n")
        file.flush()
        os.fsync(file.fileno())


def _compact(database: Database) -> None:
    if not database.is_sqlite:
        outside_transaction(
            database, "VACUUM reports, beats, minutes, night_summaries, raw_blocks, gaps, contacts, configs"
        )
        return
    # Deleted rows linger in free pages, in the slack of pages that were split, and in the log.
    outside_transaction(database, "VACUUM")
    ((is_busy, *_),) = outside_transaction(database, "PRAGMA wal_checkpoint(TRUNCATE)")
    if is_busy:
        raise UnderbeatError(
            f"the data is deleted, but traces stay in {database.name} while another program reads it; "
            "run erase again when that has finished"
        )
