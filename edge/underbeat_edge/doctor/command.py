"""The command's arguments, its listening and its output."""

import argparse
import shutil
import sys
import textwrap

import numpy as np

from underbeat_edge.doctor.checks import findings
from underbeat_edge.doctor.findings import Examination, Finding, Outcome, RangeView
from underbeat_edge.pipeline import Pipeline
from underbeat_edge.sources.base import Source
from underbeat_edge.sources.live import LiveSource
from underbeat_edge.sources.range_gate import set_gate
from underbeat_edge.sources.range_radar import RangeSource
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.settings import Profile, RangeGate, Settings, parse_range_gate
from underbeat_protocol.vitals import Vitals

_SHORTEST_S, _LONGEST_S = 5, 600
_LAST_10_S = slice(-1000, None)  # of a trace
_GIVE_UP_S = 12  # with no sample at all; configuring a TI board takes a few seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The doctor's own options."""
    parser.add_argument("--seconds", type=_seconds, default=40, help="how long to listen (default: 40)")
    parser.add_argument(
        "--profile", type=Profile, choices=list(Profile), default=Profile.ADULT, help="who lies in the bed"
    )
    parser.add_argument(
        "--range-gate",
        type=_range_gate,
        metavar="NEAR-FAR",
        help="look for the sleeper only between these distances in metres, as in 0.2-0.7",
    )


def run(source: Source, arguments: argparse.Namespace) -> int:
    """Print each finding with its advice. Gives 1 if any has failed."""
    settings = Settings(profile=arguments.profile, range_gate_m=arguments.range_gate)
    set_gate(source, settings.range_gate_m)
    print(f"Listening for {arguments.seconds} s. Someone should lie still in the bed.", flush=True)
    found = findings(examine(source, arguments.seconds, settings))
    print()
    for finding in found:
        _print(finding)
    print("\nUnderbeat is not a medical device and raises no alarms.")
    return int(any(finding.outcome is Outcome.FAIL for finding in found))


def examine(source: Source, seconds: int, settings: Settings) -> Examination:
    """Run the node's pipeline on the next seconds of a source."""
    pipeline: Pipeline | None = None
    blocks, rate_hz, heard = [], 0.0, False
    reports: list[Vitals] = []
    while len(reports) < (seconds if heard else min(seconds, _GIVE_UP_S)) and (samples := source.read()) is not None:
        if not len(samples):
            continue
        if pipeline is None:  # only now, since a device may state its rate with its first samples
            pipeline = Pipeline(source.front_end, settings, trace=True)
        elif source.front_end.sample_rate_hz != rate_hz:
            pipeline.set_sample_rate(source.front_end.sample_rate_hz)
        rate_hz = source.front_end.sample_rate_hz
        heard = heard or not np.isnan(samples).all()
        blocks.append(samples)
        reports += pipeline.feed(samples)
        if reports:
            _show_progress(f"{len(reports)}/{seconds} s  {reports[-1].state}  quality {reports[-1].signal_quality:.2f}")
    _show_progress("")
    trace = pipeline.take_trace() if pipeline else None
    live = source if isinstance(source, LiveSource) else None
    return Examination(
        samples=np.concatenate(blocks) if blocks else np.empty((0, 2)),
        front_end=source.front_end,
        reports=reports,
        phase_rad=trace.displacement[_LAST_10_S][trace.scale_known[_LAST_10_S]] if trace else np.empty(0),
        stated_rate_hz=live.stated_rate_hz if live else None,
        measured_rate_hz=live.measured_rate_hz if live else None,
        rails=live.rails if live else None,
        fault=live.fault if live else None,
        range_view=_range_view(source, settings.range_gate_m) if isinstance(source, RangeSource) else None,
    )


def _range_view(source: RangeSource, gate_m: RangeGate | None) -> RangeView:
    overload, follower = source.overload, source.follower
    overloaded_share = overload.overloaded_frames / max(1, overload.frames)
    return RangeView(
        source.radar.self_tests(), overloaded_share, overload.advice, follower.motion, follower.distances_m, gate_m
    )


def _range_gate(text: str) -> RangeGate:
    try:
        return parse_range_gate(text)
    except UnderbeatError as error:
        raise argparse.ArgumentTypeError(str(error).removeprefix("range_gate_m ")) from None


def _seconds(text: str) -> int:
    if not (text.isdecimal() and _SHORTEST_S <= int(text) <= _LONGEST_S):
        raise argparse.ArgumentTypeError(f"must be a whole number from {_SHORTEST_S} to {_LONGEST_S}")
    return int(text)


def _show_progress(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)


def _print(finding: Finding) -> None:
    lead = f"{finding.outcome:<5} {finding.topic:<15} "
    width, indent = max(60, min(100, shutil.get_terminal_size().columns)), " " * len(lead)
    for first, text in ((lead, finding.figure), (indent, finding.advice)):
        for line in textwrap.wrap(text, width, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False):
            print(line)
