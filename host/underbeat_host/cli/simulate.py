"""`underbeat simulate`: a named scene in, a recording with its ground truth out."""

import argparse
from pathlib import Path

from underbeat_host.common.arrays import Floats
from underbeat_host.common.outputs import refuse_overwrite
from underbeat_host.common.progress import progress_bar
from underbeat_host.lab.readers import BeatReference, WaveformReference, read_reference
from underbeat_host.lab.simulator import SCENES, Waveform, simulate
from underbeat_host.lab.simulator.files import output_paths, write_simulation
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.settings import Profile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "scenes:\n" + "\n".join(f"  {name:20}{scene.summary}" for name, scene in SCENES.items())
    parser.add_argument("scene", type=str.lower, metavar="SCENE", help="one of the scenes below")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the radar file to write; the true values, beats and ECG are written beside it",
    )
    parser.add_argument("--seed", type=int, default=0, help="chooses a random body and radar (default: %(default)s)")
    parser.add_argument(
        "--duration", type=float, metavar="SECONDS", help="the length, up to 7 days (default: the scene's own)"
    )
    parser.add_argument(
        "--sample-rate",
        type=float,
        default=100,
        metavar="HZ",
        help="samples a second, from 20 to 2000 (default: %(default)s)",
    )
    parser.add_argument(
        "--carrier-ghz", type=float, default=24, metavar="GHZ", help="the radar's frequency (default: %(default)s)"
    )
    parser.add_argument("--beats", type=Path, metavar="FILE", help="beat times or RR intervals that drive the heart")
    parser.add_argument(
        "--displacement", type=Path, metavar="FILE", help="the heart's motion, in columns time_s and displacement_mm"
    )
    for kind, example in (("body", "heart_rate_bpm=48"), ("radar", "adc_bits=10")):
        parser.add_argument(
            f"--{kind}",
            type=_choice,
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help=f"use this value instead of a random one, such as {example}; may be repeated",
        )


def run(arguments: argparse.Namespace) -> int:
    """Write the scene."""
    refuse_overwrite([arguments.out], [])  # a folder has no stem to name the others by
    paths = output_paths(arguments.out)
    refuse_overwrite(paths, [arguments.beats, arguments.displacement])
    simulation = simulate(
        arguments.scene,
        arguments.seed,
        arguments.duration,
        arguments.sample_rate,
        carrier_ghz=arguments.carrier_ghz,
        body=dict(arguments.body),
        radar=dict(arguments.radar),
        beat_times_s=arguments.beats and _read_beats(arguments.beats),
        heart_motion=arguments.displacement and _read_displacement(arguments.displacement),
    )
    with progress_bar() as progress:
        task = progress.add_task("Simulating", total=1)
        write_simulation(simulation, arguments.scene, arguments.out, lambda share: progress.advance(task, share))
    print(f"Simulated {simulation.duration_s:g} s of {arguments.scene}, seed {arguments.seed}:")
    print("\n".join(f"  {path}" for path in paths))
    if simulation.scene.profile is not Profile.ADULT:
        print(f"Analyse it with --profile {simulation.scene.profile}.")
    return 0


def _choice(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected NAME=NUMBER, not {text!r}") from None


def _read_beats(path: Path) -> Floats:
    reference = read_reference(path)
    if not isinstance(reference, BeatReference):
        raise UnderbeatError(f"{path}: --beats takes beat times or RR intervals")
    return reference.times_s


def _read_displacement(path: Path) -> Waveform:
    # To the reader, any pulse waveform is a PPG.
    reference = read_reference(path, kind="ppg", column="displacement_mm")
    assert isinstance(reference, WaveformReference)
    return Waveform(reference.samples, reference.sample_rate_hz)
