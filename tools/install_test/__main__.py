"""`make install-test`. It needs root on Debian 12, with qemu-system-x86 and mmdebstrap."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from tools.install_test import images
from tools.install_test.machine import CheckError, Machine
from tools.install_test.steps import STEPS

_CHECKOUT = Path(__file__).parents[2]
_RELEASED_COMMIT = "4a7d53c"
_SUITES = {"host": "bookworm", "node": "trixie"}
_NODE_PYTHON = "3.13"  # trixie's


def prepare(folder: Path) -> tuple[dict[str, Path], Path]:
    """Each machine's system, and the disk that both can read."""
    share = folder / "share"
    released, current, packages = share / "released", share / "current", share / "packages"
    for checkout in (released, current):
        shutil.rmtree(checkout, ignore_errors=True)
        checkout.mkdir(parents=True)
    images.run("git", "-C", _CHECKOUT, "archive", "--output", folder / "released.tar", _RELEASED_COMMIT)
    images.run("tar", "-C", released, "-xf", folder / "released.tar")
    for name in images.run("git", "-C", _CHECKOUT, "ls-files").splitlines():
        (current / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(_CHECKOUT / name, current / name)
    for checkout in (released, current):
        images.download_packages(checkout, packages, _NODE_PYTHON)
    if not (recording := share / "sleeper.csv").exists():
        images.run(sys.executable, "-m", "underbeat_host", "simulate", "adult", "--duration", 1800, "--out", recording)
        recording.chmod(0o644)
    systems = {role: images.build_system(suite, role, share, folder) for role, suite in _SUITES.items()}
    for role, system in systems.items():
        images.build_upgrade(system, role, share)
    return systems, images.make_disk(share, folder / "share.disk")


def main() -> int:
    """Run the steps in order, and stop at the first that fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work-dir", type=Path, default=_CHECKOUT / "build/install-test", help="keeps about 6 GB")
    parser.add_argument("--kvm", action="store_true", help="use KVM, and not the much slower emulation")
    arguments = parser.parse_args()
    if os.geteuid() != 0 or not all(map(shutil.which, ("qemu-system-x86_64", "mmdebstrap", "mke2fs"))):
        parser.exit(1, "run this as root, after: apt install qemu-system-x86 mmdebstrap e2fsprogs\n")
    try:
        systems, share = prepare(arguments.work_dir.absolute())
        with ExitStack() as stack:
            sockets = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            host, node = (
                stack.enter_context(closing(Machine(role, peer, systems[role], share, sockets, kvm=arguments.kvm)))
                for role, peer in (("host", "node"), ("node", "host"))
            )
            for step in STEPS:
                started_s = time.monotonic()
                outcome = step(host, node)
                print(f"PASS {step.__name__} ({time.monotonic() - started_s:.0f} s): {outcome}", flush=True)
    except (CheckError, subprocess.CalledProcessError, OSError) as error:
        print(f"FAIL {error}\nThe machines' consoles are in {arguments.work_dir}.", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
