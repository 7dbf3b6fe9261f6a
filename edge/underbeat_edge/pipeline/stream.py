"""Samples in, one report a second out."""

import dataclasses
import struct

from numpy.typing import ArrayLike

from underbeat_edge._core import ffi, lib
from underbeat_edge.pipeline.design import core_config
from underbeat_edge.pipeline.trace import Trace, TraceRecorder
from underbeat_edge.pipeline.words import IqScaler, Samples, checked_samples, phase_words
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd, Signal
from underbeat_protocol.settings import Settings
from underbeat_protocol.vitals import Beat, Reason, State, Vitals

_REPORT = struct.Struct(f"={ffi.sizeof('ub_report') // 4}i")
_STATES = tuple(State)
_REASONS = (None, *Reason)
_BLOCK_SAMPLES = 65536  # bounds the copies that a long array needs


def vitals_from_report(report: bytes) -> Vitals:
    """Read the bytes of a `ub_report`."""
    time_s, state, reason, heart, breathing, confidence, quality, pause_s, travel_um, count, *beats = _REPORT.unpack(
        report
    )
    activity_tenths, irregular = beats[-2:]
    return Vitals(
        time_s,
        _STATES[state],
        heart / 100 if heart else None,
        breathing / 100 if breathing else None,
        confidence / 100,
        _REASONS[reason],
        quality / 100,
        pause_s,
        travel_um / 1000 if travel_um >= 0 else None,
        tuple([Beat((time_s * 1000 - beats[n]) / 1000, beats[n + 1] or None) for n in range(0, 2 * count, 2)]),
        activity_tenths / 10 or None,
        bool(irregular),
    )


class Pipeline:
    """The core for one stream. Any split of the samples into blocks gives the same reports."""

    def __init__(self, front_end: FrontEnd, settings: Settings | None = None, *, trace: bool = False) -> None:
        self._front_end, self._settings = front_end, settings or Settings()
        self._is_phase = front_end.signal == Signal.PHASE
        self._scaler = IqScaler()
        self._recorder = TraceRecorder(self._is_phase) if trace else None
        self._memory = ffi.new("int64_t[]", lib.ub_core_size() // 8 + 1)
        self._core = ffi.cast("ub_core *", self._memory)
        self._report, self._reported = ffi.new("ub_report *"), ffi.new("int32_t *")
        _check_accepted(lib.ub_core_init(self._core, core_config(front_end, self._settings)))

    def feed(self, samples: ArrayLike) -> list[Vitals]:
        """Take I/Q of shape (n, 2) or phase of shape (n,), with NaN for lost samples; give the reports now due.

        I/Q may also be complex, of shape (n,).
        """
        values = checked_samples(samples, self._front_end.signal)
        reports: list[Vitals] = []
        for start in range(0, len(values), _BLOCK_SAMPLES):
            self._feed_block(values[start : start + _BLOCK_SAMPLES], reports)
        return reports

    def configure(self, settings: Settings) -> None:
        """Apply new settings from the next report on; the clock goes on."""
        self._apply(self._front_end, settings)

    def set_sample_rate(self, sample_rate_hz: float) -> None:
        """Follow the measured rate of a front-end whose clock is off."""
        self._apply(dataclasses.replace(self._front_end, sample_rate_hz=sample_rate_hz), self._settings)

    def take_trace(self) -> Trace:
        """The waveforms since the last call; needs `trace=True`."""
        if self._recorder is None:
            raise UnderbeatError("this pipeline keeps no trace; make it with trace=True")
        return self._recorder.take()

    def _apply(self, front_end: FrontEnd, settings: Settings) -> None:
        _check_accepted(lib.ub_core_configure(self._core, core_config(front_end, settings)))
        self._front_end, self._settings = front_end, settings

    def _feed_block(self, values: Samples, reports: list[Vitals]) -> None:
        words = phase_words(values) if self._is_phase else self._scaler.words(values)
        first, report = ffi.from_buffer("int32_t[]", words), ffi.buffer(self._report)
        done, count = 0, len(words)
        while done < count:
            done += lib.ub_core_feed(self._core, first + 2 * done, count - done, self._report, self._reported)
            if self._reported[0]:
                reports.append(vitals_from_report(report))
                if self._recorder:
                    self._recorder.record(self._core, reports[-1].time_s, self._scaler.unit)


def _check_accepted(status: int) -> None:
    if status:
        raise UnderbeatError("the core refused its config; reinstall Underbeat if it was built from another version")
