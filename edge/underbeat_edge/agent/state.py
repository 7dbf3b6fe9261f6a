"""What a node keeps across reboots: its boot id, its config, and its spool."""

import errno
import fcntl
import logging
import os
import secrets
from pathlib import Path
from typing import Any

import msgspec

from underbeat_edge.faults import LastFault
from underbeat_edge.files import read_json, replace_file
from underbeat_edge.spool import REMEMBERED_BOOTS, Spool
from underbeat_protocol.boots import next_boot
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.messages import ClockRun, Id
from underbeat_protocol.reports import Count
from underbeat_protocol.settings import Settings

STATE_FORMAT_VERSION = 1
_PASSING_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)
_log = logging.getLogger(__name__)


class _Saved(msgspec.Struct):
    version: int
    name: str
    boot: Id | None = None
    config_version: Count = 0
    settings: dict[str, Any] = {}
    clock_corrections_ms: dict[Id, int] = {}  # by boot, for reports spooled before its first contact
    clock_runs: dict[Id, tuple[ClockRun, ...]] = {}


class NodeState:
    """A state directory, held by one process. Opening it starts a new boot, on a full or failing disk too."""

    def __init__(self, folder: Path, name: str, spool_reports: int) -> None:
        self.is_unsaved = True  # whether state.json lacks something that it should hold
        self._path, self._name = folder / "state.json", name
        self._saved, self._is_read = _Saved(STATE_FORMAT_VERSION, name), False
        self._fault = LastFault()
        self._lock = _lock_folder(folder)
        try:
            self._read_if_possible()
            self.spool = Spool(folder / "spool", spool_reports)
        except BaseException:
            self._unlock()
            raise
        self.config_version = self._saved.config_version  # that of `settings`; 0 before a host has given any
        try:
            self.settings = Settings.from_mapping(self._saved.settings)
        except UnderbeatError as error:
            _log.warning("%s: %s; running on defaults until the host answers", self._path, error)
            self.settings, self.config_version = Settings(), 0
        # The spool may know a later boot than a state file that could not be written.
        known = filter(None, [*self.spool.boots, *self.spool.ends, self._saved.boot])
        self.boot = self._saved.boot = next_boot(max(known, default=None), secrets.randbits(40))
        self._save_if_possible()

    @property
    def earlier_boots(self) -> list[int]:
        """Those of which anything is still held or remembered."""
        return sorted({*self.spool.boots, *self.spool.ends, *self._saved.clock_runs} - {self.boot})

    def save_config(self, version: int, mapping: dict[str, Any], settings: Settings) -> None:
        """Make a config the one that is kept, or raise OSError and change nothing."""
        self._read()
        changed = msgspec.structs.replace(self._saved, config_version=version, settings=mapping)
        replace_file(self._path, msgspec.json.encode(changed))
        self._saved, self.settings, self.config_version = changed, settings, version

    def clock_correction_ms(self, boot: int) -> int | None:
        """What turns a boot's own guess of the time into the host's time, if that boot ever learned it."""
        return self._saved.clock_corrections_ms.get(boot)

    def clock_runs(self, boot: int) -> tuple[ClockRun, ...]:
        """Whose time the reports of a boot carry."""
        return self._saved.clock_runs.get(boot, ())

    def save_clock(self, correction_ms: int, runs: tuple[ClockRun, ...]) -> None:
        """Keep what this boot knows of the host's time, and forget the oldest of the boots that are delivered."""
        saved = self._saved
        if self.spool.is_fully_known:
            for forgotten in {*list(saved.clock_corrections_ms)[:-REMEMBERED_BOOTS]} - self.spool.boots:
                del saved.clock_corrections_ms[forgotten]
                saved.clock_runs.pop(forgotten, None)
        saved.clock_corrections_ms[self.boot], saved.clock_runs[self.boot] = correction_ms, runs
        self.is_unsaved = True
        self._save_if_possible()

    def sync(self) -> None:
        """Put on the disk what is not yet there."""
        self.spool.sync()
        if self.is_unsaved:
            self._save_if_possible()

    def close(self) -> None:
        """Sync the spool and release the directory."""
        self.sync()
        self.spool.close()
        self._unlock()

    def _unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _read(self) -> None:
        """Add what the file holds, unless that has been done. It is never replaced before."""
        if self._is_read:
            return
        if stored := read_json(self._path, _Saved, STATE_FORMAT_VERSION):
            if stored.name != self._name:
                raise UnderbeatError(
                    f"{self._path.parent} belongs to the node {stored.name!r}; give {self._name} its own --state-dir"
                )
            stored.boot = self._saved.boot or stored.boot
            stored.clock_corrections_ms |= self._saved.clock_corrections_ms
            stored.clock_runs |= self._saved.clock_runs
            self._saved = stored
        self._is_read = True

    def _read_if_possible(self) -> None:
        try:
            self._read()
        except PermissionError:  # the wrong user, which no retry will mend
            raise
        except OSError as error:
            _log.error("cannot read %s: %s; running on defaults until the host answers", self._path, error.strerror)

    def _save_if_possible(self) -> None:
        try:
            self._read()
            replace_file(self._path, msgspec.json.encode(self._saved))
            self.is_unsaved = False
            self._fault.clear()
        except OSError as error:
            if self._fault.is_new(error.strerror):
                _log.error("cannot write %s: %s; measuring and sending go on", self._path, error.strerror)


def _lock_folder(folder: Path) -> int | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / "spool").mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        if error.errno not in _PASSING_FAULTS:
            raise UnderbeatError(f"cannot keep state in {folder}: {error.strerror}; choose a --state-dir") from error
        if not folder.is_dir():
            return None
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise UnderbeatError(f"another node is running on {folder}; stop it first") from None
    return descriptor
