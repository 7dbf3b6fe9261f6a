"""`underbeat analyze`: radar recordings in; vitals, beats and heart-rate variability out."""

import argparse
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from underbeat_edge.recording.files import naming, printable
from underbeat_host.cli.main import print_error
from underbeat_host.cli.radar_options import add_radar_options, radar_from, settings_from
from underbeat_host.common.outputs import refuse_overwrite
from underbeat_host.common.progress import progress_bar
from underbeat_host.lab.analysis import CORE_METHOD, stream_vitals
from underbeat_host.lab.analysis.results import distinct_stems, result_paths, write_results
from underbeat_host.lab.analysis.wording import describe
from underbeat_host.lab.methods.registry import METHOD_NAMES, find_method
from underbeat_host.lab.readers import Recording
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import MIN_SAMPLE_RATE_HZ, FrontEnd
from underbeat_protocol.settings import Settings
from underbeat_protocol.vitals import Vitals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "Underbeat is not a medical device and raises no alarms."
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="I/Q or phase: CSV, .lvm, .mat, .npy, EDF, WFDB, TI capture"
    )
    parser.add_argument(
        "--out-dir",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="where STEM.vitals.csv, STEM.beats.csv and STEM.hrv.csv go (default: the current folder)",
    )
    parser.add_argument(
        "--method",
        type=str.lower,
        default=CORE_METHOD,
        metavar="NAME",
        help=f"{', '.join(METHOD_NAMES)} (default: %(default)s, which is what a node runs)",
    )
    add_radar_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Analyse each file, and go on past one that fails."""
    settings, method = settings_from(arguments), find_method(arguments.method)
    FrontEnd(MIN_SAMPLE_RATE_HZ, carrier_ghz=arguments.carrier_ghz)  # refuse a bad carrier once, not for each file
    if arguments.out_dir.exists() and not arguments.out_dir.is_dir():
        raise UnderbeatError(f"{printable(arguments.out_dir)} is not a folder; choose another --out-dir")
    inputs = {_identity(path) for path in [*arguments.files, arguments.template] if path is not None} - {None}
    stems = distinct_stems(arguments.files)
    failures = 0
    for number, (path, stem) in enumerate(stems.items(), start=1):
        try:
            outputs = result_paths(arguments.out_dir, stem)
            if clash := next((output for output in outputs if _identity(output) in inputs), None):
                raise UnderbeatError(f"{printable(clash)} is an input, so is not replaced; choose another --out-dir")
            refuse_overwrite(outputs, [])
            label = printable(path.name, 40) + (f" ({number} of {len(stems)})" if len(stems) > 1 else "")
            recording = radar_from(arguments, path)
            with closing(_with_progress(recording, path, label, settings, method.name)) as reports:
                summary = write_results(reports, outputs)
        except (UnderbeatError, OSError) as error:
            print_error(error)
            failures += 1
            continue
        lines = describe(recording, summary)
        if method.looks_ahead:
            lines["method"] = f"{method.name}, which looks ahead and does not judge presence or movement"
        lines["wrote"] = f"{printable(outputs[0])}, .beats.csv and .hrv.csv"
        print(printable(path), *(f"  {label:<11} {text}" for label, text in lines.items()), sep="\n", flush=True)
    if len(stems) > 1:
        print(f"Analysed {len(stems) - failures} of {len(stems)} files.")
    return 1 if failures else 0


def _with_progress(
    recording: Recording, path: Path, label: str, settings: Settings, method: str
) -> Generator[Vitals, None, None]:
    with naming(path), progress_bar() as progress:
        task = progress.add_task(label, total=recording.estimated_duration_s)
        yield from stream_vitals(recording, settings, method, lambda done_s: progress.update(task, completed=done_s))


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
