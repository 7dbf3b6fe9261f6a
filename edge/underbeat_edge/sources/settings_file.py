"""Read a radar maker's small settings file, however it was saved."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from underbeat_protocol.errors import UnderbeatError

_MAX_FILE_BYTES = 65536
_Parsed = TypeVar("_Parsed")


def read_settings_file(path: Path, kind: str, parse: Callable[[str], _Parsed]) -> _Parsed:
    """Parse the file's text. Every error names the file."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UnderbeatError(f"cannot read {path}: {error.strerror}") from error
    try:
        if len(data) > _MAX_FILE_BYTES:
            raise UnderbeatError(f"larger than {_MAX_FILE_BYTES} bytes, so not {kind}")
        # What counts is ASCII, so the code page of a comment does not matter.
        return parse(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"))
    except UnderbeatError as error:
        raise UnderbeatError(f"{path}: {error}") from error
