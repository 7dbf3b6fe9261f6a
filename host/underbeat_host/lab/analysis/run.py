"""Samples or a file in, reports out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from underbeat_edge.pipeline import Pipeline
from underbeat_edge.recording.files import naming
from underbeat_host.common.hrv import Hrv, hrv_windows
from underbeat_host.lab.analysis.summary import Summary, Tally
from underbeat_host.lab.methods.registry import CORE, find_method, run_method
from underbeat_host.lab.readers import Recording, open_radar
from underbeat_host.lab.readers.radar import open_samples, read_whole
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd
from underbeat_protocol.settings import Settings
from underbeat_protocol.vitals import Beat, Vitals

CORE_METHOD = CORE


@dataclass(frozen=True, slots=True, kw_only=True)
class Analysis:
    """What one method found in one recording."""

    front_end: FrontEnd
    summary: Summary
    vitals: list[Vitals] = field(repr=False)  # one a second
    beats: list[Beat] = field(repr=False)
    hrv: list[Hrv] = field(repr=False)  # one for each 5 minutes that has enough trusted intervals


def analyze(
    samples: ArrayLike, front_end: FrontEnd, settings: Settings | None = None, *, method: str = CORE_METHOD
) -> Analysis:
    """Analyse I/Q, complex or of shape (n, 2), or phase of shape (n,), with NaN for lost samples."""
    return _collect(open_samples(samples, front_end), settings, method)


def analyze_file(
    path: str | PathLike[str],
    settings: Settings | None = None,
    *,
    method: str = CORE_METHOD,
    sample_rate_hz: float | None = None,
    carrier_ghz: float | None = None,
    columns: Sequence[str | int] | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
) -> Analysis:
    """Analyse a file; the formats and the options for reading it are those of `open_radar`."""
    recording = open_radar(
        path,
        sample_rate_hz=sample_rate_hz,
        carrier_ghz=carrier_ghz,
        columns=columns,
        time_column=time_column,
        time_unit=time_unit,
    )
    with naming(Path(path)):
        return _collect(recording, settings, method)


def stream_vitals(
    recording: Recording,
    settings: Settings,
    method: str = CORE_METHOD,
    on_progress: Callable[[int], object] | None = None,
) -> Iterator[Vitals]:
    """The reports of a recording. The core gives them as it reads; the other methods need the whole of it first.

    `on_progress` is told the seconds done, after each minute of signal.
    """
    seconds = 0
    for report in _reports(recording, settings, method):
        seconds += 1
        if on_progress and seconds % 60 == 0:
            on_progress(seconds)
        yield report
    if seconds < settings.window_s:
        raise UnderbeatError(
            f"too short: under {seconds + 1} s at {recording.front_end.sample_rate_hz:g} Hz, "
            f"and a heart rate is the mean of {settings.window_s} s"
        )


def _reports(recording: Recording, settings: Settings, method: str) -> Iterator[Vitals]:
    front_end = recording.front_end
    if find_method(method).name == CORE_METHOD:
        pipeline = Pipeline(front_end, settings)
        for block in recording.blocks():
            yield from pipeline.feed(block)
    else:
        yield from run_method(method, read_whole(recording), front_end, settings)


def _collect(recording: Recording, settings: Settings | None, method: str) -> Analysis:
    vitals = list(stream_vitals(recording, settings or Settings(), method))
    tally = Tally()
    for report in vitals:
        tally.add(report)
    beats = [beat for report in vitals for beat in report.beats]
    hrv = list(hrv_windows(beats))
    for window in hrv:
        tally.add_hrv(window)
    return Analysis(front_end=recording.front_end, summary=tally.summary(), vitals=vitals, beats=beats, hrv=hrv)
