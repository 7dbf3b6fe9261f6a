"""`underbeat demo`: a host and simulated beds, as real processes."""

import argparse
import signal
from contextlib import ExitStack
from pathlib import Path

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "--data-dir",
        type=Path,
        metavar="DIR",
        help="the folder for the data and the report (default: a new temporary folder)",
    )
    parser.add_argument(
        "--stay",
        action="store_true",
        help="run a small ward with past nights on the dashboard, in real time until Ctrl-C",
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the demo, and end its processes however it ends."""
    received: list[int] = []

    def interrupt(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second Ctrl-C must not cut the clean-up short
            raise KeyboardInterrupt

    try:
        with ExitStack() as stack:
            for number in _STOP_SIGNALS:
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))
            # Imported here because they are slow, and `--help` needs none of them.
            from underbeat_host.demo.display import Display
            from underbeat_host.demo.run import Demo
            from underbeat_host.demo.workspace import open_workspace

            workspace = stack.enter_context(open_workspace(arguments.data_dir))
            display = stack.enter_context(Display(line_interval_s=10 if arguments.stay else 2))
            Demo(workspace, display, stack, stay=arguments.stay).run()
    except KeyboardInterrupt:
        return 0 if arguments.stay else 128 + next(iter(received), signal.SIGINT)
    return 0
