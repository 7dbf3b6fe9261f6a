"""Small files that must survive a power cut whole."""

import contextlib
import logging
import os
from pathlib import Path
from typing import TypeVar

import msgspec

from underbeat_protocol.errors import UnderbeatError

_MAX_FILE_BYTES = 16 * 2**20
_T = TypeVar("_T")
_log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct):
    version: int


def replace_file(path: Path, data: bytes) -> None:
    """Write a file that only its owner may read. A crash leaves the old contents or the new."""
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.unlink(missing_ok=True)
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from error
    sync_path(path.parent)


def sync_path(path: Path) -> None:
    """Wait until a file's contents, or a directory's names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def read_json(path: Path, kind: type[_T], newest_version: int) -> _T | None:
    """Read a node's own file. One that is missing or damaged gives None, since the node must start all the same.

    Any other OSError is raised. It says nothing about the file, which the caller must therefore not replace.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES)
        if msgspec.json.decode(data, type=_Versioned).version > newest_version:
            raise UnderbeatError(f"{path} was written by a later release; upgrade Underbeat")
        return msgspec.json.decode(data, type=kind)
    except FileNotFoundError:
        return None
    except (ValueError, msgspec.DecodeError, RecursionError):
        _log.warning("%s is damaged; going on without it", path)
        return None
