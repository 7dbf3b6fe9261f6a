"""Flags for the clocks and the limits of a study."""

import argparse
import math

from underbeat_host.lab.alignment.clocks import ClockChoices
from underbeat_host.lab.validation.study import Limit

_LIMITS = {  # flag: the JSON key of the figure that it bounds, its unit, and its name in words
    "--max-mae": ("heart_rate.mae_bpm", "BPM", "mean absolute error of the heart rate"),
    "--max-rmse": ("heart_rate.rmse_bpm", "BPM", "RMS error of the heart rate"),
    "--min-coverage": ("heart_rate.coverage", "SHARE", "share of seconds with a heart rate"),
    "--min-f1": ("beats.f1", "SHARE", "F1 score of the beats"),
    "--max-interval-rmse": ("beats.interval_rmse_ms", "MS", "RMS error of the intervals"),
    "--max-breathing-mae": ("breathing_rate.mae_bpm", "BPM", "mean absolute error of the breathing rate"),
}


def add_clock_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `clocks_from` reads."""
    group = parser.add_argument_group(
        "clocks", "Radar time = ratio x reference time + offset. Whatever is not given is fitted."
    )
    group.add_argument("--offset", type=float, metavar="SECONDS", help="the radar's time at the reference's time 0")
    group.add_argument(
        "--clock-ratio", type=float, metavar="RATIO", help="radar seconds in one second of the reference"
    )
    group.add_argument("--fallback-offset", type=float, metavar="SECONDS", help="assume this offset if no fit is found")


def add_warm_up_option(parser: argparse.ArgumentParser) -> None:
    """Add `--warm-up`, for the commands that score rates."""
    parser.add_argument(
        "--warm-up",
        type=_amount,
        metavar="SECONDS",
        help="start scoring at this second (default: 10 s more than the window)",
    )


def clocks_from(arguments: argparse.Namespace) -> ClockChoices:
    return ClockChoices(
        offset_s=arguments.offset, clock_ratio=arguments.clock_ratio, fallback_offset_s=arguments.fallback_offset
    )


def add_limit_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `limits_from` reads."""
    group = parser.add_argument_group(
        "limits", "Each one bounds a figure of all recordings together. Write a share as 0.8 or 80%."
    )
    for flag, (figure, unit, meaning) in _LIMITS.items():
        help_text = f"the {'highest' if flag.startswith('--max') else 'lowest'} {meaning} that passes ({figure})"
        group.add_argument(flag, dest=figure, type=_share if unit == "SHARE" else _amount, metavar=unit, help=help_text)


def limits_from(arguments: argparse.Namespace) -> list[Limit]:
    bounds = {flag: getattr(arguments, figure) for flag, (figure, *_) in _LIMITS.items()}
    return [
        Limit(_LIMITS[flag][0], bound, flag.startswith("--max")) for flag, bound in bounds.items() if bound is not None
    ]


def _amount(text: str) -> float:
    try:
        if 0 <= (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number that is not negative, not {text!r}")


def _share(text: str) -> float:
    value = _amount(text.removesuffix("%"))
    if value > 100:
        raise argparse.ArgumentTypeError(f"expected a share such as 0.8 or 80%, not {text!r}")
    return value / 100 if text.endswith("%") or value > 1 else value
