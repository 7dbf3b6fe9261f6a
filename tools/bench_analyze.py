"""Time and memory of `underbeat analyze` on 8 and on 80 simulated hours of 100 Hz CSV.

python -m tools.bench_analyze
"""

import io
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from underbeat_host.lab.simulator import simulate

RATE_HZ = 100
SHORT_HOURS, LONG_HOURS = 8, 80
MAX_TIME_RATIO = 11
MAX_MEMORY_MB = 300
# A child's peak memory starts from that of its parent, so a small process stands between this one and the command.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


@dataclass(frozen=True)
class Cost:
    """Of one run of the command."""

    wall_s: float
    cpu_s: float
    memory_mb: float


def write_recording(path: Path, hour: bytes, hours: int) -> None:
    """The same hour again and again, under a time column that goes on."""
    with path.open("wb") as file:
        file.write(b"time_s,i,q\n")
        rows = hour.splitlines(keepends=True)
        for first in range(0, hours * len(rows), len(rows)):
            file.write(b"".join(b"%d.%02d,%b" % (*divmod(n, RATE_HZ), row) for n, row in enumerate(rows, first)))


def measure(path: Path, hours: int) -> Cost:
    """Run the command, and check that it reported every second."""
    command = [sys.executable, "-m", "underbeat_host", "analyze", str(path), "--out-dir", str(path.parent)]
    began = time.perf_counter()
    usage = subprocess.run([sys.executable, "-c", _LAUNCHER, *command], check=True, stdout=subprocess.PIPE).stdout
    wall_s = time.perf_counter() - began
    with path.with_suffix(".vitals.csv").open() as file:
        if (seconds := sum(1 for _ in file) - 1) != hours * 3600:
            raise SystemExit(f"{seconds} reports for {hours} hours")
    cpu_s, memory_bytes = map(float, usage.split())
    return Cost(wall_s, cpu_s, memory_bytes / 1e6)


def main() -> int:
    """Print each figure beside its target."""
    hour = io.BytesIO()
    np.savetxt(hour, np.concatenate(list(simulate("adult", 1, 3600, RATE_HZ).blocks())), "%d", ",")
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for hours in (SHORT_HOURS, LONG_HOURS):
            write_recording(path := Path(folder) / "bed.csv", hour.getvalue(), hours)
            costs.append(cost := measure(path, hours))
            print(f"analyze, {hours} h: {cost.wall_s:.1f} s, {cost.cpu_s:.1f} s of CPU, {cost.memory_mb:.0f} MB")
    short, long = costs
    ratio = long.cpu_s / short.cpu_s  # CPU time, because other work on the machine stretches the wall clock unevenly
    print(f"{LONG_HOURS} h against {SHORT_HOURS} h: {ratio:.1f} times the CPU time (target: at most {MAX_TIME_RATIO})")
    print(f"peak memory: {long.memory_mb:.0f} MB (target: under {MAX_MEMORY_MB})")
    return int(ratio > MAX_TIME_RATIO or long.memory_mb >= MAX_MEMORY_MB)


if __name__ == "__main__":
    sys.exit(main())
