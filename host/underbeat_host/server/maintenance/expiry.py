"""The host's chore for `--retention-days`."""

import logging
import threading
from pathlib import Path

from underbeat_host.common.wall_time import format_time
from underbeat_host.server.clock.ages import certainly_older_before_ms
from underbeat_host.server.clock.verdicts import read_periods
from underbeat_host.server.live_ecg.archive import delete_ecg, ecg_folder
from underbeat_host.server.store.database import Database, now_ms
from underbeat_host.server.store.minutes import MINUTE_MS
from underbeat_host.server.store.nodes import list_nodes
from underbeat_host.server.store.retention import delete_detail

_HOUR_MS = 3_600_000
_log = logging.getLogger(__name__)


def delete_expired(database: Database, data_dir: Path | None, days: float, stop: threading.Event) -> None:
    """Delete the seconds, beats, raw samples and ECG that are certainly that old, and log what went."""
    age_ms = round(days * 24 * _HOUR_MS)
    with database.reading() as connection:
        fleet, periods = list_nodes(connection), read_periods(connection)
    by_clock_ms = now_ms() - age_ms
    before_ms = max(0, min(by_clock_ms, certainly_older_before_ms(periods, age_ms)) // MINUTE_MS * MINUTE_MS)
    limit = format_time(before_ms, "UTC", "minutes")
    if by_clock_ms - before_ms > _HOUR_MS:
        _log.warning(
            "retention: the stored data does not bear out the clock, which shows %s; deleting only before %s",
            format_time(by_clock_ms + age_ms, "UTC", "minutes"),
            limit,
        )
    for node in fleet:
        row_count, file_count = 0, _delete_ecg(data_dir, node.name, before_ms) if data_dir else 0
        try:
            for count in delete_detail(database, node.id, before_ms):
                row_count += count
                if stop.wait(0.1):  # lets the intake have the write lock
                    return
        finally:
            if row_count or file_count:
                message = "retention: deleted %d reports and raw blocks and %d ECG files of %s from before %s"
                _log.info(message, row_count, file_count, node.name, limit)


def _delete_ecg(data_dir: Path, name: str, before_ms: int) -> int:
    files = list(ecg_folder(data_dir, name).glob("*"))
    delete_ecg(data_dir, name, before_ms)
    return sum(not path.exists() for path in files)
