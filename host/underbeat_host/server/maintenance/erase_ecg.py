"""Erasing recorded ECG, also from a file that its recorder is still writing."""

import os
import re
import time
from pathlib import Path

from underbeat_host.server.live_ecg.archive import FILE_SPAN_MS

_RECORDER_PAUSE_S = 0.5  # an ECG recorder writes several times in this time
_ELAPSED = re.compile(rb"\[([0-9.]+),")


def list_files(folder: Path) -> list[Path]:
    """What a folder holds. Unlike `glob`, it raises an error where the folder cannot be read."""
    try:
        return sorted(folder.iterdir())
    except FileNotFoundError:
        return []


def erase_all_ecg(folder: Path) -> int:
    """Erase a bed's files, and give their number."""
    paths = [path for path in list_files(folder) if path.is_file()]
    sizes = [path.stat().st_size for path in paths]
    if any(time.time() - path.stat().st_mtime < 5 for path in paths):
        time.sleep(_RECORDER_PAUSE_S)
    for path, size in zip(paths, sizes, strict=True):
        if path.stat().st_size == size:
            path.unlink()
        else:  # its recorder would go on writing into a deleted file, and keep the old samples on the disk
            _blank_samples(path, 0, float("inf"))
    return len(paths)


def erase_ecg_span(folder: Path, start_ms: int, end_ms: int) -> int:
    """Erase the samples of a span of time that has ended, and give the number of files that held any."""
    count = 0
    for path in list_files(folder):
        first_ms = int(path.stem) if path.stem.isdecimal() else end_ms
        if start_ms <= first_ms and first_ms + FILE_SPAN_MS <= end_ms:
            path.unlink()
            count += 1
        elif start_ms - FILE_SPAN_MS < first_ms < end_ms:
            count += _blank_samples(path, start_ms - first_ms, end_ms - first_ms)
    return count


def _blank_samples(path: Path, from_ms: float, to_ms: float) -> bool:
    """Overwrite with spaces the lines that arrived between two times, counted from the file's start."""
    found = False
    with path.open("rb") as lines, path.open("r+b") as file:
        size, position = os.fstat(file.fileno()).st_size, len(lines.readline())  # the header holds no sample
        while position < size and (line := lines.readline()):
            elapsed = _ELAPSED.match(line)
            if line.strip() and (elapsed is None or from_ms <= float(elapsed[1]) < to_ms):
                found |= os.pwrite(file.fileno(), b" " * len(line.rstrip(b"\n")), position) > 0
            position += len(line)
        os.fsync(file.fileno())
    return found
