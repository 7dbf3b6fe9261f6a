"""A second of vitals as it is spooled, sent and stored: whole numbers only."""

from enum import IntEnum
from typing import Annotated

import msgspec
from msgspec import Meta

from underbeat_protocol.vitals import MAX_BEATS_PER_REPORT, Beat, Reason, State, Vitals

MAX_TIME_MS = 2**43  # in the year 2248

Byte = Annotated[int, Meta(ge=0, le=255)]
Word = Annotated[int, Meta(ge=0, le=65535)]
Percent = Annotated[int, Meta(ge=0, le=100)]
Count = Annotated[int, Meta(ge=0, lt=2**31)]
SequenceNumber = Annotated[int, Meta(ge=1, lt=2**31)]
TimeMs = Annotated[int, Meta(ge=0, le=MAX_TIME_MS)]

STATES = tuple(State)
_REASONS = (None, *Reason)


class Clock(IntEnum):
    """How far a report's wall-clock time can be trusted."""

    HOST = 0  # set by the host's clock
    NODE = 1  # that boot never reached a host, so this is the node's own guess
    STEPPED = 2  # the host's clock jumped within the minute before


class Report(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """`Vitals` with its place in time."""

    sequence: SequenceNumber  # `Vitals.time_s`
    time_ms: TimeMs  # Unix time at the end of that second
    clock: Annotated[int, Meta(ge=0, le=127)]
    config_version: Count
    state: Annotated[int, Meta(ge=0, le=127)]
    reason: Annotated[int, Meta(ge=0, le=127)]
    heart_rate_cbpm: Annotated[int, Meta(ge=1, le=65535)] | None  # hundredths
    breathing_rate_cbpm: Annotated[int, Meta(ge=1, le=65535)] | None
    confidence_percent: Percent
    quality_percent: Percent
    pause_s: Byte
    pause_began: bool  # lets a host count pauses in whatever order the reports come
    displacement_um: Word | None
    beat_ages_ms: Annotated[
        tuple[Annotated[int, Meta(ge=-32768, le=32767)], ...], Meta(max_length=MAX_BEATS_PER_REPORT)
    ]
    beat_intervals_ms: Annotated[tuple[Word | None, ...], Meta(max_length=MAX_BEATS_PER_REPORT)]
    # Two values in one, so that the fullest second still fits 128 bytes. Nodes of the first release leave it out.
    activity_and_rhythm: Annotated[int, Meta(ge=0, lt=2**17)] | None = None

    @property
    def activity_tenths(self) -> int | None:
        """Movement in tenths of the resting level."""
        return (self.activity_and_rhythm or 0) // 2 or None

    @property
    def irregular(self) -> bool | None:
        """None from a node that cannot tell."""
        return None if self.activity_and_rhythm is None else self.activity_and_rhythm % 2 == 1

    def __post_init__(self) -> None:
        if len(self.beat_ages_ms) != len(self.beat_intervals_ms):
            raise ValueError("each beat needs an age and an interval")


def pack_vitals(
    vitals: Vitals, time_ms: int, *, clock: Clock = Clock.HOST, config_version: int = 0, before: Vitals | None = None
) -> Report:
    """The report of one second; `before` is the second before it."""
    return Report(
        vitals.time_s,
        time_ms,
        int(clock),
        config_version,
        STATES.index(vitals.state),
        _REASONS.index(vitals.reason),
        _scaled(vitals.heart_rate_bpm, 100),
        _scaled(vitals.breathing_rate_bpm, 100),
        round(vitals.confidence * 100),
        round(vitals.signal_quality * 100),
        vitals.breathing_pause_s,
        vitals.breathing_pause_s > 0 and (before is None or before.breathing_pause_s == 0),
        _scaled(vitals.displacement_mm, 1000),
        tuple(round((vitals.time_s - beat.time_s) * 1000) for beat in vitals.beats),
        tuple(beat.interval_ms for beat in vitals.beats),
        join_activity_and_rhythm(_scaled(vitals.activity, 10), vitals.irregular),
    )


def unpack_vitals(report: Report) -> Vitals:
    """The vitals in a report."""
    return Vitals(
        report.sequence,
        state_of(report.state),
        None if report.heart_rate_cbpm is None else report.heart_rate_cbpm / 100,
        None if report.breathing_rate_cbpm is None else report.breathing_rate_cbpm / 100,
        report.confidence_percent / 100,
        _REASONS[report.reason] if report.reason < len(_REASONS) else None,
        report.quality_percent / 100,
        report.pause_s,
        None if report.displacement_um is None else report.displacement_um / 1000,
        tuple(
            Beat((report.sequence * 1000 - age_ms) / 1000, interval_ms)
            for age_ms, interval_ms in zip(report.beat_ages_ms, report.beat_intervals_ms, strict=True)
        ),
        None if report.activity_tenths is None else report.activity_tenths / 10,
        report.irregular,
    )


def join_activity_and_rhythm(activity_tenths: int | None, irregular: bool | None) -> int | None:
    """The last field of a report."""
    if activity_tenths is None and irregular is None:
        return None
    return 2 * (activity_tenths or 0) + bool(irregular)


def state_of(code: int) -> State:
    """The state of a code. One from a later release reads as a fault, which claims nothing about the bed."""
    return STATES[code] if code < len(STATES) else State.FAULT


def _scaled(value: float | None, scale: int) -> int | None:
    return None if value is None else round(value * scale)
